"""JSON Lines, and a JSON array of objects."""

import json
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa

from offerset import InputError
from offerset._model import shown

from .._catalog import PIECE, TEXT
from .spool import Spool
from .table import Table, unique_names

_NOT_DATA = ("//", "```")


def open_json(path: Path, scratch: Path) -> Table | None:
    """None if the text is not JSON."""
    with path.open(encoding="utf-8") as file:
        lines = (line.strip() for line in file)
        start = "".join(islice((line[:80] for line in lines if _is_data(line)), 2))
    if not start.replace(" ", "").startswith(('{"', "[{")):
        return None
    records = _array(path) if start.startswith("[") else _lines(path)
    spool = Spool(scratch, _pieces(records))
    stored = dict(zip(unique_names(list(spool.names)), spool.names, strict=True))

    def pieces(names: list[str]) -> Iterator[pa.Table]:
        return (piece.rename_columns(names) for piece in spool.read([stored[n] for n in names]))

    def load(names: list[str]) -> pa.Table:
        parts = list(pieces(names))
        columns = [_joined([part[name].combine_chunks() for part in parts]) for name in names]
        return pa.table(columns, names=names)

    return Table(list(stored), load, pieces, typed=True)


def _pieces(records: Iterator[dict[str, Any]]) -> Iterator[pa.Table]:
    while batch := list(islice(records, PIECE)):
        keys = {key: None for record in batch for key in record} or {"": None}
        columns = [_array_of([record.get(key) for record in batch]) for key in keys]
        yield pa.table(columns, names=_as_text(list(keys)).to_pylist())


def _is_data(line: str) -> bool:
    return bool(line) and not line.startswith(_NOT_DATA)


def _parse(text: str, first_line: int) -> Any:
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError):
        pass
    try:
        return json.loads(text)  # slower, but it reads NaN, so that the item can be named
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise InputError(f"line {line} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"line {first_line} is nested too deeply") from None


def _record(value: Any, position: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected an object in {position}, got {shown(value)}")
    return value


def _array(path: Path) -> Iterator[dict[str, Any]]:
    for value in _parse(path.read_text(encoding="utf-8"), 1):
        yield _record(value, "each place of the array")


def _lines(path: Path) -> Iterator[dict[str, Any]]:
    with path.open(encoding="utf-8") as file:
        for number, line in enumerate(file, 1):
            if _is_data(line := line.strip()):
                yield _record(_parse(line.removesuffix(","), number), f"line {number}")


def _as_text(values: list[Any]) -> pa.Array:
    texts = [v if v is None or isinstance(v, str) else json.dumps(v) for v in values]
    try:
        return pa.array(texts, TEXT)
    except UnicodeError:
        raise InputError("a text holds half of a surrogate pair, which is not Unicode") from None


def _array_of(values: list[Any]) -> pa.Array:
    """Values of several kinds, such as the ids 7 and "a", become text, and so do objects."""
    try:
        array = pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return _as_text(values)
    return _as_text(values) if "struct" in str(array.type) else array


def _joined(parts: list[pa.Array]) -> pa.ChunkedArray:
    try:
        tables = [pa.table({"x": part}) for part in parts]
        return pa.concat_tables(tables, promote_options="permissive").column(0)
    except pa.ArrowException:
        return pa.chunked_array([_as_text(part.to_pylist()) for part in parts])
