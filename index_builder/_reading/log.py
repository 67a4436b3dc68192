"""A log of who took which item, and when."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from offerset import InputError
from offerset._model import shown

from .._catalog import TEXT
from .._files import Paths, Reader, Source, open_source, open_table, plain
from .._runtime import parallel_map
from . import values
from .events import Coded, Events, gathered
from .roles import EVENT, ITEM, ITEM_LISTS, ORDER_STATUS, QUANTITY, STAND_INS, TIME, USER, Roles

_Codes = NDArray[np.int32]
_Flags = NDArray[np.bool_]

_PLACEHOLDERS = pa.array(
    [*values.MISSING - {"na"}, "", "(not set)", "undefined", "nil", "unknown", "(none)"], TEXT
)
_NOBODY = pa.array(["guest", "anonymous", "00000000-0000-0000-0000-000000000000"], TEXT)
_UNDOING = (
    r"^(wc-)?(return(ed|s)?|refund(ed|s)?|cancel(l?ed|lation)?|voided|failed|remove.?from.?cart)$"
)
_OUTSIZED = 2.5  # times the events of the third largest


@dataclass(frozen=True)
class LogColumns:
    """What the user said of a log. The other columns are found by their names and values."""

    user: str | None = None
    item: str | None = None
    time: str | None = None
    event: str | None = None
    weights: Mapping[str, float] | None = None  # by kind of event; other kinds are skipped


@dataclass(frozen=True)
class Log:
    """Events in the file's order. Users and items are numbered as they first appear."""

    users: NDArray[np.int32]
    items: NDArray[np.int32]
    times: NDArray[np.float64] | None
    item_ids: pa.LargeStringArray
    item_column: str
    weights: NDArray[np.float32] | None = None  # of the events, if they differ


def read_log(paths: Paths, columns: LogColumns, reader: Reader) -> Log:
    named = zip(
        (USER, ITEM, TIME, EVENT),
        (columns.user, columns.item, columns.time, columns.event),
        strict=True,
    )
    given = {role.flag: name for role, name in named if name and role.flag}
    if columns.user and columns.user == columns.item:
        raise InputError(f"{columns.user} cannot be both the user column and the item column")
    expected = {name for role in (USER, ITEM, TIME, *STAND_INS) for name in role.names}
    expected |= {plain(name) for name in given.values() if not name.isdigit()}
    with open_source(paths, replace(reader, columns=given)) as source:
        roles = Roles(
            source, open_table(source, expected, is_log=not (columns.user or columns.item))
        )
        log = _read(roles, columns.weights)
    pa.default_memory_pool().release_unused()
    return log


def _read(roles: Roles, weights: Mapping[str, float] | None) -> Log:
    source, users, item = roles.source, roles.users(), roles.item()
    if item in users:
        raise InputError(f"{item} cannot be both the user column and the item column")
    times, event = roles.times(), roles.find(EVENT)
    quantity, status = roles.find(QUANTITY), roles.find(ORDER_STATUS)
    if weights and not event:
        raise InputError(f"--event-weights needs the kind of each event: {roles.missing(EVENT)}")
    roles.say(USER, users[:1])
    roles.say(ITEM, [item])
    roles.say(TIME, times, " (file order is used)")
    roles.say(EVENT, [event])
    roles.report()

    sample = roles.sample(item)
    is_written = sample.type in (TEXT, pa.string()) and values.all_of(
        values.matches(sample, r"^\[.*\]$")
    )
    are_lists = plain(item) in ITEM_LISTS.names or (is_written and sample.null_count < len(sample))
    others = [name for name in (*users[1:], event, quantity, status) if name]
    gather = partial(
        gathered, source, ids=[item, users[0]], others=others, times=times, item_lists=are_lists
    )
    events = roles.table.fold(list(dict.fromkeys([item, users[0], *others, *times])), gather)
    pa.default_memory_pool().release_unused()

    coded = events.coded
    items = _without_placeholders(source, coded.pop(item), item)
    who, named, groups = _users(source, {name: coded.pop(name) for name in users})
    kept = (who >= 0) & (items.codes >= 0)
    if not kept.any():
        raise InputError("the log has no row with both a user and an item")
    if skipped := len(kept) - int(kept.sum()):
        source.note(f"skipped {skipped:,} rows without a user or an item")
    undone = _undone(coded, quantity, status, None if weights else event, groups)
    if count := int((undone & kept).sum()):
        source.note(f"skipped {count:,} returns and cancellations")
        kept &= ~undone
    worth = _worth(source, coded[event], event, weights, kept) if event else None
    if not kept.any():
        raise InputError("no event is left in the log")
    del coded, groups
    return _log(source, events, Coded(who, named), items, item, times, kept, worth)


def _without_placeholders(
    source: Source, column: Coded, name: str, more: pa.Array | None = None
) -> Coded:
    """NA is an id only among other short words, such as codes of countries."""
    words = pc.utf8_lower(pc.utf8_trim_whitespace(column.texts))
    is_none = pc.is_in(
        words, _PLACEHOLDERS if more is None else pa.concat_arrays([_PLACEHOLDERS, more])
    )
    is_na = pc.equal(words, "na")
    rest = words.filter(pc.invert(pc.or_(is_none, is_na)))
    if not pc.any(values.matches(rest, r"^\pL{1,3}$")).as_py():
        is_none = pc.or_(is_none, is_na)
    if found := [text for text in column.texts.filter(is_none).to_pylist() if text]:
        source.note(f"in {name}, {' and '.join(map(shown, found[:4]))} stands for a missing value")
    if is_none.true_count:
        column.codes[column.where(is_none)] = -1
    return Coded(column.codes, values.ids(source, pc.if_else(is_none, None, column.texts), name))


def _outsized(codes: _Codes) -> tuple[int, float] | None:
    """The code that has far more than its share of the rows, and that share."""
    counts = np.bincount(codes + 1)[1:]
    if np.count_nonzero(counts) < 4:
        return None
    top, third = int(counts.argmax()), np.partition(counts, -3)[-3]
    share = counts[top] / counts.sum()
    return (
        (top, float(share)) if counts[top] >= max(8, _OUTSIZED * third) and share >= 0.02 else None
    )


def _users(source: Source, columns: dict[str, Coded]) -> tuple[_Codes, pa.Array, _Codes | None]:
    """Each row's user or -1, the names of the first of them, and each row's order or session."""
    (name, first), *stand_ins = columns.items()
    users = _without_placeholders(source, first, name, _NOBODY)
    who, count, groups = users.codes, len(users.texts), None
    if (large := _outsized(who)) and (guest := users.texts[large[0]].as_py()) in ("0", "-1"):
        source.note(
            f"warning: the user {guest} has {large[1]:.0%} of the rows, and is taken for guests"
        )
        who[who == large[0]] = -1
    for other, column in stand_ins:
        groups = _without_placeholders(source.quiet(), column, other).codes
        if (missing := (who < 0) & (groups >= 0)).any():
            # Many exports name the user only on an order's first line, or once a visitor logs in.
            owners = np.arange(count, (count := count + len(column.texts)), dtype=np.int32)
            known = (who >= 0) & (groups >= 0)
            owners[groups[known]] = who[known]
            who[missing] = owners[groups[missing]]
            source.note(f"{missing.sum():,} rows without a user count by their {other}")
    return who, users.texts, groups


def _undone(
    coded: dict[str, Coded],
    quantity: str | None,
    status: str | None,
    event: str | None,
    orders: _Codes | None,
) -> _Flags:
    """Rows with a negative quantity, and those whose order or event says that it was undone."""
    undone = np.zeros(1, np.bool_)
    if quantity:
        undone = coded[quantity].where(
            values.matches(coded[quantity].texts, r"^\D*[-\x{2212}(]\D*[0.,]*[1-9]|[1-9].*-$")
        )
    for name in filter(None, (status, event)):
        own = coded[name].where(values.matches(pc.utf8_lower(coded[name].texts), _UNDOING))
        if name == status and orders is not None:  # it may be on an order's first line only
            own |= (coded[name].codes < 0) & np.isin(orders, orders[own & (orders >= 0)])
        undone = undone | own
    return undone


def _worth(
    source: Source, kinds: Coded, name: str, weights: Mapping[str, float] | None, kept: _Flags
) -> NDArray[np.float32] | None:
    """Each row's weight. Rows of a kind that has none are taken out of `kept`."""
    texts, counts = (
        kinds.texts.to_pylist(),
        np.bincount(kinds.codes[kept] + 1, minlength=len(kinds.texts) + 1)[1:],
    )
    listed = ", ".join(f"{texts[n]} ({counts[n]:,})" for n in np.argsort(-counts)[:12] if counts[n])
    if not weights:
        if np.count_nonzero(counts) > 1:
            source.note(f"every kind of event counts alike: {listed}; --event-weights changes that")
        return None
    by_kind = {plain(kind): weight for kind, weight in weights.items()}
    if unknown := [kind for kind in weights if plain(kind) not in map(plain, texts)]:
        problem = f"--event-weights names {', '.join(unknown)}, and {name} has {listed}"
        if len(unknown) == len(weights):
            raise InputError(problem)
        source.note(f"warning: {problem}")
    worth = np.array([by_kind.get(plain(text), 0) for text in texts] + [0], np.float32)[kinds.codes]
    source.note(f"skipped {(kept & (worth == 0)).sum():,} events of other kinds")
    kept &= worth > 0
    return worth


def _numbered(column: Coded, kept: _Flags) -> tuple[pa.DictionaryArray, tuple[int, float] | None]:
    """The kept codes, numbered as they first appear, and the outsized one. Empties the column."""
    codes, column.codes = column.codes[kept], column.codes[:0].copy()
    large = _outsized(codes)
    first = np.full(codes.max() + 1, len(codes), np.uint32)
    np.minimum.at(first, codes, np.arange(len(codes), dtype=np.uint32))
    order = np.argsort(first, kind="stable").astype(np.int32)
    numbers = np.argsort(order).astype(np.int32)[codes]
    used = order[: np.count_nonzero(first < len(codes))]
    return pa.DictionaryArray.from_arrays(numbers, used, safe=False), large


def _log(
    source: Source,
    events: Events,
    users: Coded,
    items: Coded,
    item: str,
    time: list[str],
    kept: _Flags,
    worth: NDArray[np.float32] | None,
) -> Log:
    times = events.times(source, time[0], kept) if time else None
    if times is not None and (untimed := int(np.isnan(times).sum())):
        source.note(f"{untimed:,} rows have no time, and count as their user's earliest")
        times[np.isnan(times)] = -np.inf
    numbered = parallel_map(lambda column: _numbered(column, kept), [users, items])
    for role, column, (_, large) in zip(("user", "item"), (users, items), numbered, strict=True):
        if large and large[0] < len(column.texts):
            example = "a guest account" if role == "user" else "postage"
            source.note(
                f"warning: the {role} {shown(column.texts[large[0]].as_py())} has {large[1]:.0%} "
                f"of the events; if it is not a real one, such as {example}, take it out"
            )
    (who, _), (what, _) = numbered
    source.note(
        f"{len(who):,} events, {len(who.dictionary):,} users, {len(what.dictionary):,} items"
    )
    if worth is not None:
        worth = worth[kept] if np.ptp(worth[kept]) else None
    ids = items.texts.take(what.dictionary)
    return Log(who.indices.to_numpy(), what.indices.to_numpy(), times, ids, item, worth)
