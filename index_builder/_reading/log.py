"""A log of who took which item, and when."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from offerset import InputError

from .._catalog import TEXT, arrow_column, id_column
from . import values
from .formats import open_table
from .reader import Reader
from .source import Source, open_source
from .table import ITEM_NAMES, ITEM_WORDS, USER_NAMES, USER_WORDS, Table, plain
from .times import read_times

_USERS = (USER_NAMES, USER_WORDS, ("sessionid", "session", "usersession"))
_ITEMS = (ITEM_NAMES, ITEM_WORDS)
_TIMES = (
    (
        *("timestamp", "datetime", "ts", "eventtime", "eventtimestamp", "transactiontimestamp"),
        *("invoicedate", "orderdate", "createdat", "unixreviewtime", "purchasedat", "tdat"),
    ),
    ("date", "eventdate", "transactiondate", "purchasedate"),
    ("time",),
)


@dataclass(frozen=True)
class LogColumns:
    """The columns that the user named. The others are found by their names."""

    user: str | None = None
    item: str | None = None
    time: str | None = None


@dataclass(frozen=True)
class Log:
    """Events in the file's order. Users and items are numbered as they first appear."""

    users: NDArray[np.int32]
    items: NDArray[np.int32]
    times: NDArray[np.float64] | None
    item_ids: pa.LargeStringArray
    item_column: str


def read_log(path: Path, columns: LogColumns, reader: Reader) -> Log:
    given = [plain(name) for name in (columns.user, columns.item, columns.time) if name]
    expected = {name for tier in (*_USERS, *_ITEMS, *_TIMES, given) for name in tier}
    with open_source(path, reader) as source:
        table = open_table(source, expected - {str(n) for n in range(100)})
        user = _required(table, "user", columns.user, _USERS, "1")
        item = _required(table, "item", columns.item, _ITEMS, "2")
        if user == item:
            raise InputError(f"{user} cannot be both the user column and the item column")
        time = _time_columns(table, columns.time)
        data = table.load(list(dict.fromkeys([user, item, *time])))
        if not table.has_header and not columns.time and time and not _holds_times(data[time[0]]):
            time = []
        source.note(
            f"user column {user}, item column {item}, "
            + (f"time column {' + '.join(time)}" if time else "no time column (file order is used)")
        )
        log = _events(source, data, user, item, time)
    del data
    pa.default_memory_pool().release_unused()
    return log


def _required(
    table: Table, role: str, given: str | None, tiers: tuple[tuple[str, ...], ...], position: str
) -> str:
    flag = f"--{role}-column"
    if given:
        return table.named(given, flag)
    found = table.find(role, *tiers, flag=flag) if table.has_header else position
    if found is None or found not in table.names:
        raise InputError(f"found no {role} column: {table.listing()}; name it with {flag}")
    return found


def _time_columns(table: Table, given: str | None) -> list[str]:
    """None, one, or a date column and a time-of-day column."""
    if given:
        return [table.named(given, "--time-column")]
    if not table.has_header:
        return table.names[2:][-1:]
    alike = [n for n in map(plain, table.names) if n.endswith(("timestamp", "date", "datetime"))]
    found = table.find("time", *_TIMES, alike, flag="--time-column")
    if found is None:
        return []
    clock = table.find("time", ["time"]) if plain(found) == "date" else None
    return [found, clock] if clock else [found]


def _holds_times(text: Any) -> bool:
    """For a column without a name: epoch times or dates, and not ratings or counts."""
    return values.all_of(values.matches(text[:100], r"^\d{9}|\d[-./]\w+[-./]\d"))


def _ids(source: Source, column: Any, name: str) -> pa.DictionaryArray:
    """Numbered ids. Among ids that are all numbers, NA, null and the like mean none."""
    encoded = id_column(arrow_column(column, name, None), name).dictionary_encode()
    text = pc.if_else(pc.equal(encoded.dictionary, ""), None, encoded.dictionary)
    present = values.without_missing(text)
    if values.all_of(values.matches(present, r"^\d+(\.0)?$")):
        text = present
    text = values.ids(source, text, name)
    numbers = pc.if_else(text.is_valid().take(encoded.indices), encoded.indices, None)
    return pa.DictionaryArray.from_arrays(numbers, text)


def _events(source: Source, data: pa.Table, user: str, item: str, time: list[str]) -> Log:
    users, items = _ids(source, data[user], user), _ids(source, data[item], item)
    whole = pc.and_(users.indices.is_valid(), items.indices.is_valid())
    skipped = len(whole) - whole.true_count
    if not whole.true_count:
        raise InputError("the log has no row with both a user and an item")
    if skipped:
        source.note(f"skipped {skipped:,} rows without a user or an item")

    times = None
    if time:
        column = data[time[0]]
        if len(time) == 2:
            parts = [data[name].cast(TEXT) for name in time]
            column = pc.binary_join_element_wise(*parts, pa.scalar(" ", TEXT))
        column = pc.if_else(whole, column, None) if skipped else column
        times = read_times(source, column, time[0])[whole.to_numpy(False)]
        if untimed := int(np.isnan(times).sum()):
            source.note(f"{untimed:,} rows have no time, and count as their user's earliest")
            times[np.isnan(times)] = -np.inf

    who, what = (ids.indices.filter(whole).dictionary_encode() for ids in (users, items))
    source.note(
        f"{len(who):,} events, {len(who.dictionary):,} users, {len(what.dictionary):,} items"
    )
    item_ids = items.dictionary.take(what.dictionary)
    return Log(who.indices.to_numpy(), what.indices.to_numpy(), times, item_ids, item)
