"""Opens a table in whichever format its first bytes show."""

import csv
import datetime
from collections.abc import Collection, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from offerset import InputError

from .._catalog import PIECE, VectorParts, is_list
from .delimited import open_delimited
from .json_lines import open_json
from .source import Source, as_utf8
from .table import Table, unique_names

PARQUET = b"PAR1"
NUMPY = b"\x93NUMPY"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_text(source: Source) -> bool:
    return not source.head.startswith((PARQUET, NUMPY, *_WORKBOOKS))


def open_table(source: Source, expected: Collection[str]) -> Table:
    """`expected` holds plain column names that help to find the header row."""
    if source.head.startswith(PARQUET):
        return _open_parquet(source)
    if source.head.startswith(NUMPY):
        raise InputError("a .npy file holds only vectors, and here a table is needed")
    if source.head.startswith(_WORKBOOKS):
        return open_delimited(source, _largest_sheet(source), expected)
    text = as_utf8(source)
    return open_json(text, source.scratch) or open_delimited(source, text, expected)


def _open_parquet(source: Source) -> Table:
    schema = pq.read_schema(source.path)
    stored = dict(zip(unique_names(schema.names), schema.names, strict=True))

    def batches(names: list[str]) -> Iterator[pa.RecordBatch]:
        with pq.ParquetFile(source.path, buffer_size=1 << 20, pre_buffer=False) as file:
            yield from file.iter_batches(PIECE, columns=names, use_threads=False)

    def load(names: list[str]) -> pa.Table:
        columns = [stored[name] for name in names]
        parts = list(batches(columns))
        table = pa.Table.from_batches(parts) if parts else schema.empty_table()
        return table.select(columns).rename_columns(names)

    def pieces(names: list[str]) -> Iterator[pa.Table]:
        columns = [stored[name] for name in names]
        return (pa.table(part).select(columns).rename_columns(names) for part in batches(columns))

    count = pq.read_metadata(source.path).num_rows
    streams = {
        name: VectorParts(count, (batch.column(0) for batch in batches([column.name])))
        for name, column in zip(stored, map(schema.field, stored.values()), strict=True)
        if is_list(column.type) and pa.types.is_floating(column.type.value_type)
    }
    names = [name for name in stored if name and not name.startswith("__index_level_")]
    return Table(names, load, pieces, typed=True, streams=streams)


def _largest_sheet(source: Source) -> Path:
    """The sheet with the most rows, written out as CSV."""
    import python_calamine

    try:
        with source.path.open("rb") as file:
            book = python_calamine.load_workbook(file)
            sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    except python_calamine.CalamineError as error:
        raise InputError(f"the workbook cannot be read: {error}") from None
    sheet = max(sheets, key=lambda each: each.height)
    if len(sheets) > 1:
        source.note(f"reading the largest of {len(sheets)} sheets, {sheet.name}")
    target = source.scratch / "sheet"
    with target.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out, lineterminator="\n")
        writer.writerows([_cell_text(cell) for cell in row] for row in sheet.to_python())
    return target


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
