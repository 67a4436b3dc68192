"""A table with a row for each user, and their history as a list of ids."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from offerset import InputError

from .._catalog import TEXT, arrow_column, id_column, is_list
from . import values
from .formats import PARQUET, open_table
from .reader import Reader
from .source import Source, open_source
from .table import USER_NAMES, USER_WORDS, Table

_HISTORY = (("history",), ("items", "itemids", "ids"))
_LISTS = pa.large_list(TEXT)


def read_histories(path: Path, reader: Reader) -> list[list[str]]:
    with open_source(path, reader) as source:
        table, name = _open(source)
        histories = values.id_lists(table.load([name])[name], name)
        source.note(f"{len(histories):,} histories in column {name}")
        return histories


def stream_histories(path: Path, reader: Reader) -> Iterator[tuple[pa.Table, int]]:
    """Pieces with `user`, `history` and `error`, each with the number of rows in the file."""
    with open_source(path, reader) as source:
        table, name = _open(source)
        user = table.find("user", ["user"], USER_NAMES, USER_WORDS, ["id"])
        if user is None:
            raise InputError(f"found no user column: {table.listing()}")
        count, joiners = 0, set()
        for piece in table.pieces([name]):
            count += piece.num_rows
            if (column := arrow_column(piece[name], name, None)).type == TEXT:
                joiners |= values.joiners_in(column)
        for piece in table.pieces([user, name]):
            users = arrow_column(piece[user], user, None)
            if not source.head.startswith(PARQUET):  # where pieces could differ in type
                users = users.cast(TEXT)
            column = arrow_column(piece[name], name, None)
            lists, errors = _lists(column, joiners, blank_is_empty=not table.typed)
            errors = pc.if_else(users.is_null(), pa.scalar("the row has no user", TEXT), errors)
            yield pa.table({"user": users, "history": lists, "error": errors}), count


def _open(source: Source) -> tuple[Table, str]:
    table = open_table(source, {*USER_NAMES, *USER_WORDS, *_HISTORY[0], *_HISTORY[1]})
    name = table.find("history", *_HISTORY)
    if name is None:
        raise InputError(f"found no history column: {table.listing()}")
    return table, name


def _lists(column: pa.Array, joiners: set[str], blank_is_empty: bool) -> tuple[pa.Array, pa.Array]:
    """Each row's ids, and why they could not be read."""
    if is_list(column.type) and not column.null_count:
        with suppress(InputError):
            ids = id_column(arrow_column(column.flatten(), "history", None), "history")
            ends = pc.cumulative_sum(pc.list_value_length(column).cast(pa.int64()))
            offsets = pa.concat_arrays([pa.array([0]), ends])
            return pa.LargeListArray.from_arrays(offsets, ids), pa.nulls(len(column), TEXT)
    lists: list[list[str] | None] = []
    for cell in column.to_pylist():
        if isinstance(cell, str | int) or (cell is None and blank_is_empty):
            lists.append(values.id_list("" if cell is None else str(cell), joiners))
        else:
            is_ids = isinstance(cell, list) and all(map(_is_id, cell))
            lists.append(
                [str(int(x)) if isinstance(x, float) else str(x) for x in cell] if is_ids else None
            )
    errors = [None if ids is not None else "history: expected a whole list of ids" for ids in lists]
    return pa.array(lists, _LISTS), pa.array(errors, TEXT)


def _is_id(value: object) -> bool:
    return type(value) in (str, int) or (type(value) is float and value.is_integer())
