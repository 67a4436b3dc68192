"""A catalog file, a piece at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from offerset import InputError

from .._catalog import PIECE, Catalog, make_catalog, pieces_of
from . import values
from .catalog import (
    ends_in_total,
    load_array,
    read_ids,
    refuse_ids,
    table_of,
    with_histories,
)
from .formats import NUMPY, PARQUET, is_text
from .items import ItemColumns, id_name, item_columns
from .learned import LearnedParts
from .reader import Reader
from .source import Source, open_source
from .table import Table
from .vectors import read_vectors, vector_names
from .word2vec import read_word2vec


def read_pieces(
    path: Path,
    reader: Reader,
    ids_path: Path | None = None,
    histories: list[list[str]] | None = None,
) -> Iterator[Catalog]:
    """As `read_catalog`."""
    return (with_histories(piece, histories) for piece in _read_pieces(path, reader, ids_path))


def _read_pieces(path: Path, reader: Reader, ids_path: Path | None) -> Iterator[Catalog]:
    with open_source(path, reader.without_repeats()) as source:
        if source.head.startswith(NUMPY):
            yield from _from_array(source, ids_path)
            return
        refuse_ids(ids_path)
        if is_text(source) and (found := read_word2vec(source)):
            source.note("a file of this kind is read whole; Parquet is read in pieces")
            yield from pieces_of(make_catalog(found[1], found[0]))
            return
        yield from _from_table(source, table_of(source))


def _from_array(source: Source, ids_path: Path | None) -> Iterator[Catalog]:
    if (count := len(np.atleast_1d(load_array(source)))) <= 1:
        make_catalog(load_array(source))  # which refuses an array that is no table
    ids = read_ids(ids_path, count, source.reader) if ids_path else None
    if ids is not None and len(ids) != count:
        raise InputError(f"expected {count} values, one for each item, got {len(ids)}", "ids")
    for first in range(0, count, PIECE):
        part = slice(first, min(first + PIECE, count))
        vectors = np.array(load_array(source)[part])  # mapped anew, so that no pages stay
        yield make_catalog(vectors, np.arange(first, part.stop) if ids is None else ids[part])


def _from_table(source: Source, table: Table) -> Iterator[Catalog]:
    coordinates, key = vector_names(table), id_name(table)
    learned = LearnedParts(source, table)
    others = [name for name in table.names if name not in (key, *coordinates, *learned.columns)]
    is_parquet = source.head.startswith(PARQUET)
    typed = None if is_parquet else _TypedColumns(source, table, key, others)
    first = 0
    for data in table.pieces(table.names if is_parquet else coordinates):
        try:
            if typed:
                ids, columns = typed.slice(first, data.num_rows)
            else:
                ids = values.ids(source, data[key], key)
                columns = item_columns(source, table, data.select(others))
            if len(ids):
                vectors = read_vectors(source, data.select(coordinates)[: len(ids)], ids)
                piece = make_catalog(vectors, ids, attributes=columns.attributes, **columns.special)
                learned.add_to(piece, [data[name].combine_chunks() for name in learned.columns])
                yield piece
        except InputError as error:
            if first:
                raise InputError(f"in the part that starts at row {first:,}: {error}") from None
            raise
        first += data.num_rows


class _TypedColumns:
    """A text column's type depends on all of its values. So each is read whole, but alone."""

    def __init__(self, source: Source, table: Table, key: str, others: list[str]) -> None:
        self._folder = source.scratch
        self._files: list[tuple[str, str]] = []
        ids = table.load([key])[key]
        count = len(ids) - ends_in_total(source, table, ids)
        self._store("ids", key, values.ids(source, ids[:count], key))
        for name in others:
            columns = item_columns(source, table, table.load([name])[:count])
            for group in ("special", "attributes"):
                for role, column in getattr(columns, group).items():
                    self._store(group, role, column)

    def _store(self, group: str, name: str, column: pa.Array) -> None:
        table = pa.table({"values": column})
        with pa.ipc.new_file(str(self._folder / f"typed-{len(self._files)}"), table.schema) as file:
            file.write_table(table)
        self._files.append((group, name))

    def slice(self, first: int, count: int) -> tuple[pa.Array, ItemColumns]:
        groups: dict[str, dict[str, Any]] = {"ids": {}, "special": {}, "attributes": {}}
        for number, (group, name) in enumerate(self._files):
            whole = pa.ipc.open_file(
                pa.memory_map(str(self._folder / f"typed-{number}"))
            ).read_all()
            rows = np.arange(first, min(first + count, whole.num_rows))
            groups[group][name] = whole.column(0).take(rows).combine_chunks()
        (ids,) = groups.pop("ids").values()
        return ids, ItemColumns(**groups)
