"""A log with a line for each user: their id, and then their items in order."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pyarrow as pa

from offerset import InputError

from .._catalog import PIECE, TEXT
from .table import Pieces, Table

_WORD = re.compile(r"""[^\s,;|"'\[\]]+""")
_DATE = re.compile(r"\d\d?[-./]\d\d?[-./]\d{2,4}$|\d{4}[-./]\d\d?[-./]\d|\d\d?:\d\d")
_EPOCH = re.compile(r"\d{9,}")
_LOOKED_AT = 2000  # lines in which a log of events must show that it is one


def _rows(path: Path) -> Iterator[list[str]]:
    with path.open(encoding="utf-8") as file:
        for line in file:
            if not line.startswith("```") and (words := _WORD.findall(line.replace("::", " "))):
                yield [words[0].removesuffix(":"), *words[1:]]


def open_line_per_user(path: Path, may_have_header: bool) -> Table | None:
    """Opens a log with a line for each user, or returns None if the file has another form.

    The lines must differ in length, or hold more than a user, an item and a rating.
    """
    first = list(islice(_rows(path), _LOOKED_AT))
    widths, is_each_once = set(map(len, first)), len({row[0] for row in first}) == len(first)
    if max(widths, default=0) < 3 or any(_DATE.match(word) for row in first[:20] for word in row):
        return None
    if all(
        len(row) > 2 and _EPOCH.fullmatch(row[-1]) and not _EPOCH.fullmatch(row[1])
        for row in first[1:] or first
    ):
        return None
    if not is_each_once:
        if len(widths) > 3 and not may_have_header and all(w.isdigit() for w in first[0]):
            raise InputError(
                "the lines differ in length, and several start with the same id; a file with a "
                "line for each user must start each line with that user"
            )
        return None
    if may_have_header and (len(widths) == 1 or not any(map(str.isdigit, "".join(first[0])))):
        return None
    if (
        len(first) == _LOOKED_AT
        and len(widths) == 1
        and all(len(row) in widths for row in _rows(path))
    ):
        return None

    def pieces(names: list[str]) -> Pieces:
        rows = _rows(path)
        while some := list(islice(rows, PIECE)):
            users = pa.array([row[0] for row in some], TEXT)
            items = pa.array([row[1:] for row in some], pa.large_list(TEXT))
            yield pa.table({"1": users, "2": items}).select(names)

    return Table(["1", "2"], pieces, typed=True, has_names=False)
