"""A table with a row for each user, and their history as a list of ids."""

from pathlib import Path

from offerset._errors import InputError

from . import values
from .formats import open_table
from .reader import Reader
from .source import open_source
from .table import USER_NAMES, USER_WORDS

_HISTORY = (("history",), ("items", "itemids", "ids"))


def read_histories(path: Path, reader: Reader) -> list[list[str]]:
    with open_source(path, reader) as source:
        table = open_table(source, {*USER_NAMES, *USER_WORDS, *_HISTORY[0], *_HISTORY[1]})
        name = table.find("history", *_HISTORY)
        if name is None:
            raise InputError(f"found no history column: {table.listing()}")
        histories = values.id_lists(table.load([name])[name], name)
        source.note(f"{len(histories):,} histories in column {name}")
        return histories
