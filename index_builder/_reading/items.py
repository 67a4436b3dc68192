"""The columns that describe items, in a catalog or in a table of their own."""

from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from offerset import InputError
from offerset._model import shown

from . import values
from .delimited import UNNAMED
from .formats import open_table
from .reader import Reader
from .source import Source, open_source
from .table import ITEM_NAMES, ITEM_WORDS, Table, plain

ID_NAMES = (("id",), ITEM_NAMES, (*ITEM_WORDS, "key", "word"))
SPECIAL = ("prior", "price", "available")
EXPECTED = {name for tier in (*ID_NAMES, SPECIAL) for name in tier}


@dataclass
class ItemColumns:
    special: dict[str, pa.Array] = field(default_factory=dict)  # by the names in SPECIAL
    attributes: dict[str, pa.Array] = field(default_factory=dict)

    def note_gaps(self, source: Source) -> None:
        for name, column in self.special.items():
            if column.null_count:
                source.note(f"{column.null_count:,} items have no value for {name}")


def id_name(table: Table, *likeliest: str) -> str:
    found = table.find("id", likeliest, *ID_NAMES) if table.has_header else "1"
    if found is None and UNNAMED not in table.names:
        raise InputError(f"found no id column: {table.listing()}; name one of them id")
    return found or UNNAMED


def item_columns(source: Source, table: Table, data: pa.Table) -> ItemColumns:
    """Reads every column of `data`."""
    columns = ItemColumns()
    roles = {table.find(role, [role]): role for role in SPECIAL}
    for name in data.column_names:
        role = roles.get(name)
        if role == "available":
            columns.special[role] = values.flags(data[name], name)
        elif role:
            columns.special[role] = values.numbers(source, data[name], name)
        elif name != UNNAMED:
            columns.attributes[name] = values.attribute(source, data[name], name, typed=table.typed)
    return columns


def read_items(path: Path, ids: pa.Array, log_column: str, reader: Reader) -> ItemColumns:
    """An item table's columns, with a row for each of `ids`."""
    with open_source(path, reader) as source:
        table = open_table(source, EXPECTED | {plain(log_column)} - {"2"})
        key = id_name(table, plain(log_column))
        data = table.load(table.names)
        own = values.ids(source, data[key], key)
        rows = pc.index_in(ids, own)
        if rows.null_count == len(rows):
            example = f"it has {shown(own[0].as_py())}" if len(own) else "it has no rows"
            raise InputError(
                f"no id in {key} is in the log: {example}, and the log {shown(ids[0].as_py())}"
            )
        _refuse_conflicts(data, own, ids)
        unused = len(own) - pc.is_in(own, ids).true_count
        source.note(
            f"joined on {key}; {rows.null_count:,} of the log's items have no row here, "
            f"and {unused:,} rows are left out because the log never mentions them"
        )
        # Rows outside the log, such as totals, are blanked, so that errors keep their row numbers.
        used = pc.if_else(pc.is_in(own, ids), pa.array(range(len(own)), pa.int64()), None)
        columns = item_columns(source, table, data.drop_columns(key).take(used))
        for group in (columns.special, columns.attributes):
            group.update({name: column.take(rows) for name, column in group.items()})
        columns.note_gaps(source)
        return columns


def _refuse_conflicts(data: pa.Table, own: pa.Array, ids: pa.Array) -> None:
    """An item may be listed twice only with the same values."""
    first = pc.index_in(own, own)
    later = pc.not_equal(first, pa.array(range(len(own)), pa.int32()))
    rows = pc.indices_nonzero(pc.and_(later, pc.is_in(own, ids)))
    pairs = zip(data.take(rows).to_pylist(), data.take(first.take(rows)).to_pylist(), strict=True)
    for row, (again, before) in zip(rows.to_pylist(), pairs, strict=True):
        if repr(again) != repr(before):
            raise InputError(
                f"the id {shown(own[row].as_py())} occurs twice with different values, in rows "
                f"{first[row]} and {row} (counting from 0)"
            )
