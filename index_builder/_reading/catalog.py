"""Catalog files."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from offerset import InputError

from .._catalog import Catalog, make_catalog
from .._runtime import replacing
from . import values
from .formats import NUMPY, is_text, open_table
from .items import EXPECTED, id_name, item_columns
from .learned import HISTORY_COLUMN, LearnedParts, metadata_of
from .reader import Reader
from .source import Source, as_utf8, open_source
from .table import Table
from .vectors import VECTOR_NAMES, read_vectors, vector_names
from .word2vec import read_word2vec


def read_catalog(
    path: Path,
    reader: Reader,
    ids_path: Path | None = None,
    histories: list[list[str]] | None = None,
) -> Catalog:
    """`histories` take the place of any that the file holds."""
    return with_histories(_read_catalog(path, reader, ids_path), histories)


def with_histories(catalog: Catalog, histories: list[list[str]] | None) -> Catalog:
    if histories is not None:
        catalog.histories = histories
    return catalog


def _read_catalog(path: Path, reader: Reader, ids_path: Path | None) -> Catalog:
    with open_source(path, reader) as source:
        if source.head.startswith(NUMPY):
            vectors = load_array(source)
            count = len(vectors) if vectors.ndim else 0
            return make_catalog(vectors, read_ids(ids_path, count, reader) if ids_path else None)
        refuse_ids(ids_path)
        if is_text(source) and (found := read_word2vec(source)):
            return make_catalog(found[1], found[0])
        catalog = _from_table(source)
        pa.default_memory_pool().release_unused()
        return catalog


def refuse_ids(ids_path: Path | None) -> None:
    if ids_path:
        raise InputError("this file has its own ids; --ids goes with a .npy file")


def load_array(source: Source) -> Any:
    try:
        return np.load(source.path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        raise InputError(f"expected a whole array of numbers: {error}") from None


def read_ids(path: Path, count: int, reader: Reader) -> Any:
    """An id on each line, a .npy array of ids, or a table with an id column."""
    with open_source(path, reader) as source:
        if source.head.startswith(NUMPY):
            return np.array(load_array(source))
        if is_text(source):
            text = as_utf8(source).read_text(encoding="utf-8")
            lines = [line.strip() for line in text.split("\n") if line.strip()]
            if len(lines) == count and not lines[0].startswith("{"):
                return lines
        table = open_table(source, EXPECTED)
        name = id_name(table) if len(table.names) > 1 else table.names[0]
        ids = values.ids(source, table.load([name])[name], name)
        return ids if table.typed or len(ids) == count or not is_text(source) else lines


def table_of(source: Source) -> Table:
    return open_table(source, EXPECTED | {name for tier in VECTOR_NAMES for name in tier})


def ends_in_total(source: Source, table: Table, ids: pa.ChunkedArray) -> bool:
    last = ids[-1].as_py() if len(ids) and not table.typed else None
    if is_total := last in ("Total", "TOTAL", "Totals", "Grand Total", "Sum"):
        source.note(f"skipped the last row, {last}")
    return is_total


def _from_table(source: Source) -> Catalog:
    table = table_of(source)
    coordinates, key = vector_names(table), id_name(table)
    stream = table.streams.get(coordinates[0]) if len(coordinates) == 1 else None
    learned = LearnedParts(source, table)
    streamed = [*learned.columns, *(coordinates if stream else [])]
    data = table.load([name for name in table.names if name not in streamed])
    if ends_in_total(source, table, data[key]):
        data = data[:-1]
    if data.num_rows == 0:
        raise InputError("the catalog has no items")
    if key != "id":
        source.note(f"ids are in column {key}")
    ids = values.ids(source, data[key], key)
    vectors = stream or read_vectors(source, data.select(coordinates), ids)
    others = [name for name in data.column_names if name != key and name not in coordinates]
    columns = item_columns(source, table, data.select(others))
    columns.note_gaps(source)
    catalog = make_catalog(vectors, ids, attributes=columns.attributes, **columns.special)
    learned.add_to(
        catalog, (part for name in learned.columns for part in table.streams[name].parts)
    )
    return catalog


def write_catalog(catalog: Catalog, path: Path) -> None:
    """Write Parquet, replacing any file there only once the new one is whole."""
    columns = {"id": catalog.ids, "embedding": _lists(catalog.vectors), "prior": catalog.prior}
    if not catalog.available.all():
        columns["available"] = catalog.available
    columns |= catalog.attributes
    if catalog.history_vectors is not None:
        columns[HISTORY_COLUMN] = _lists(catalog.history_vectors)
    table = pa.table(columns, metadata=metadata_of(catalog))
    with replacing(path) as aside:
        pq.write_table(table, aside, row_group_size=65_536)


def _lists(vectors: NDArray[Any]) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])
