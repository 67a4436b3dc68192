"""Brings ids and attributes to the few Arrow types that an index stores."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from offerset import InputError, _native
from offerset._model import as_list, composed, id_texts
from offerset._store import Arrays, AttributeKind

TEXT = pa.large_string()
KINDS: dict[pa.DataType, AttributeKind] = {
    TEXT: "text",
    pa.int64(): "integer",
    pa.float64(): "number",
    pa.bool_(): "boolean",
    pa.large_list(TEXT): "list",
}


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def arrow_column(values: Any, name: str, count: int | None) -> pa.Array:
    """Any sequence as one Arrow array, of `count` values if that is given."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        if not hasattr(values, "__array__"):
            values = as_list(values, name, "a value for each item", ordered=True)
        try:
            values = pa.array(values)
        except (pa.ArrowException, OverflowError, TypeError, UnicodeError) as error:
            raise InputError(f"expected values of one kind: {error}", name) from None
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if values.type in (pa.string(), pa.string_view()):
        values = values.cast(TEXT)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if count is not None and len(values) != count:
        raise InputError(f"expected {count} values, one for each item, got {len(values)}", name)
    return values


def id_column(column: pa.Array, name: str) -> pa.LargeStringArray:
    """Ids as text, with missing ones left as nulls."""
    if pa.types.is_floating(column.type):
        # pandas turns an integer column with a gap into floats. Past 2^53 digits are lost.
        column = pc.if_else(pc.is_nan(column), None, column)
        whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), 2.0**53))
        if pc.all(whole, min_count=0).as_py():
            column = column.cast(pa.int64())
    kind = column.type
    if isinstance(kind, pa.UuidType):
        return pa.array([value and str(value) for value in column.to_pylist()], TEXT)
    whole_decimal = pa.types.is_decimal(kind) and kind.scale == 0
    if not (kind in (TEXT, pa.null()) or pa.types.is_integer(kind) or whole_decimal):
        raise InputError(f"expected ids as text or integers, got {kind}", name)
    return column.cast(TEXT)


def as_ids(values: Any, name: str, count: int | None) -> pa.LargeStringArray:
    if isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object):
        values = id_texts(values, name)  # texts and integers may be mixed
    ids = id_column(arrow_column(values, name, count), name)
    row = pc.index(pc.equal(ids.fill_null(""), ""), True).as_py()
    if row >= 0:
        raise InputError(f"row {row} (counting from 0) has no id", name)
    return ids


def _composed(texts: pa.LargeStringArray) -> pa.LargeStringArray:
    foreign = pc.invert(pc.string_is_ascii(texts)).fill_null(False)
    stored = [composed(text) for text in texts.filter(foreign).to_pylist()]
    return pc.replace_with_mask(texts, foreign, pa.array(stored, TEXT)) if stored else texts


def as_attribute(values: Any, name: str, count: int) -> pa.Array:
    """A column of one of KINDS. Dates and times become text; NaN and infinity become missing."""
    if isinstance(values, list | tuple):
        values = [
            None if isinstance(value, float) and value != value else value for value in values
        ]
    column = arrow_column(values, name, count)
    kind = column.type
    try:
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            # Through text, the float32 nearest 4.99 becomes 4.99 and not 4.989999771.
            column = (column if kind == pa.float64() else column.cast(TEXT)).cast(pa.float64())
            return pc.if_else(pc.is_finite(column), pc.add(column, 0.0), None)  # -0.0 becomes 0.0
        if pa.types.is_integer(kind):
            return column.cast(pa.int64())
        if is_list(kind):
            lists = column.cast(pa.large_list(TEXT))
            texts = _composed(lists.values)
            return pa.LargeListArray.from_arrays(
                np.array(lists.offsets), texts, mask=lists.is_null()
            )
        return column if kind == pa.bool_() else _composed(column.cast(TEXT))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise InputError(
            f"expected text, numbers, booleans or lists of text, got {kind}", name
        ) from None


def string_arrays(texts: pa.LargeStringArray) -> tuple[Arrays, tuple[int, int]]:
    """A string table's arrays, and the rows of the first text that repeats, or (-1, -1)."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.uint64)[texts.offset :][: len(texts) + 1]
    bytes_ = np.frombuffer(data or b"", np.uint8)[int(starts[0]) : int(starts[-1])]
    starts = starts - starts[0]
    slots = np.empty(2 * len(texts) + 1, np.uint32)
    repeat = _native.StringTable(starts, bytes_, slots).fill(slots)
    return {"starts": starts, "bytes": bytes_, "slots": slots}, repeat
