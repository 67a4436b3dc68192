"""Puts a log's times in order, however they are written."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from offerset import InputError
from offerset._model import CLOCKS, LARGEST_SECONDS, NAMED_DATES, NUMBERED_DATES, PACKED_DATE, shown

from .._catalog import TEXT, arrow_column
from .._files import Source, compute
from .values import all_of, matches, numbers, refusal, without_missing

_NUMBER = r"^[-+]?\d+([.,\pZ]\d{3})*([.,]\d*)?([eE][-+]?\d+)?$"
# DuckDB reads ISO 8601 once it has its hyphens and colons, and no space before the offset.
_ISO = r"""CASE WHEN regexp_matches(x, '^\d{4}') THEN epoch(coalesce(TRY_CAST(x AS TIMESTAMPTZ),
    TRY_CAST(regexp_replace(regexp_replace(x, ' ([-+]\d\d:?\d\d)$', '\1'),
        '^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)', '\1-\2-\3 \4:\5:\6') AS TIMESTAMPTZ))) END"""
_IN_SECOND = {"day": 1 / 86_400, "s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# One spelling for the many that differ only in punctuation.
_TIDY = r"""regexp_replace(regexp_replace(x, '^(\w+)[-./](\w+)[-./](\d+)\.?', '\1/\2/\3'),
    ',?\s+', ' ', 'g')"""


def quick_times(source: Source, column: pa.Array, name: str) -> Any:
    """Reads times that need no look at the column's other pieces, or else returns the text."""
    if column.type != TEXT:
        return read_times(source, column, name)
    if len(first := column.drop_null()[:1]) and "," not in first[0].as_py():
        for kind in (pa.int64(), pa.timestamp("us"), pa.timestamp("us", "UTC")):
            with suppress(pa.ArrowInvalid):
                first.cast(kind)  # a failure on the whole column would take far longer
                return read_times(source, column.cast(kind), name)
    return column


def read_times(source: Source, column: Any, name: str) -> NDArray[np.float64]:
    """Returns epoch seconds, or the column's own smaller numbers. A row without any gets NaN."""
    column = arrow_column(column, name, None)
    if pa.types.is_temporal(column.type):
        kind = column.type
        unit = getattr(kind, "unit", "day" if kind == pa.date32() else "ms")
        return (
            _floats(column.cast(pa.int64() if kind.bit_width == 64 else pa.int32()))
            / _IN_SECOND[unit]
        )
    if column.type == TEXT:
        column = without_missing(column)
        if not all_of(matches(column.drop_null()[:100], _NUMBER)):
            return _from_text(source, column, name)
        column = numbers(source, column, name)
    try:
        times = _floats(column)
    except pa.ArrowException:
        raise InputError(f"expected times, got {column.type}", name) from None
    if source.reader.needs_dates and pa.types.is_integer((whole := _whole(column)).type):
        digits = whole.cast(TEXT)
        if all_of(matches(digits[:100], f"^{PACKED_DATE}$")):
            padded = pc.utf8_rpad(digits, 14, "0")
            return read_times(source, pc.strptime(padded, "%Y%m%d%H%M%S", "s", True), name)
    for _ in range(3):
        times = np.where(times > LARGEST_SECONDS, times / 1000, times)
    return times


def _whole(column: pa.Array) -> pa.Array:
    """Returns the numbers as integers if they all are, and otherwise as they were."""
    with suppress(pa.ArrowException):
        return column.cast(pa.int64())
    return column


def _floats(column: pa.Array) -> NDArray[np.float64]:
    values: NDArray[np.float64] = column.cast(pa.float64(), safe=False).to_numpy(False)
    return values


def _parsed(text: pa.Array, dates: tuple[str, ...]) -> pa.Array:
    formats = [date + clock for date in dates for clock in CLOCKS]
    return compute(f"epoch(try_strptime({_TIDY}, {formats}))", text)


def _from_text(source: Source, column: pa.Array, name: str) -> NDArray[np.float64]:
    encoded = column.dictionary_encode()
    text = encoded.dictionary
    times = compute(_ISO, text)
    if times.null_count:
        numbered = matches(text, r"^\d\d?[-./]\d\d?[-./]\d")
        named = _parsed(pc.if_else(pc.or_(numbered, times.is_valid()), None, text), NAMED_DATES)
        times = pc.coalesce(times, named)
        if pc.any(numbered).as_py():
            times = _with_numbered(source, times, pc.if_else(numbered, text, None), name)
    if times.null_count:
        valid = times.is_valid().take(encoded.indices)
        raise refusal(name, "a time, such as 2024-01-31 14:05", column, valid)
    return _floats(times.take(encoded.indices))


def _with_numbered(source: Source, times: pa.Array, text: pa.Array, name: str) -> pa.Array:
    """Fills in dates such as 11/1/2000, in the order of day and month that reads them all."""
    orders = [source.reader.date_order] if source.reader.date_order else list(NUMBERED_DATES)
    readings = {order: pc.coalesce(times, _parsed(text, NUMBERED_DATES[order])) for order in orders}
    order = min(readings, key=lambda each: readings[each].null_count)
    if len(readings) == 2 and not any(reading.null_count for reading in readings.values()):
        ranks = [pc.rank(reading, tiebreaker="dense") for reading in readings.values()]
        compared = list(readings.values()) if source.reader.needs_dates else ranks
        if not compared[0].equals(compared[1]):
            raise InputError(
                f"day and month cannot be told apart in {shown(text.drop_null()[0].as_py())} and "
                "the other dates; give --date-order dmy or --date-order mdy",
                name,
            )
    else:
        source.note(f"dates in {name} have the {'day' if order == 'dmy' else 'month'} first")
    return readings[order]
