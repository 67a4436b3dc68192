"""Removes events and records that have been stored for longer than the store's retention.

Expiry goes by the store's own age, and not by the date. The age follows the clock, except that a
step back counts as nothing, and a long step forward as a day at most. So a wrong clock cannot empty
the store. In return, a store that was not opened for months keeps its rows that much longer.
"""

import logging
from typing import NamedTuple

from .interests import forget_until
from .tables import ARRIVALS, ERASURES, EVENTS, MERGES, OFFERS, PAGE, State, Transaction
from .users import is_in_use

_DAY = 86_400
_ERASURES_KEPT = 3600  # seconds; no record waits so long to be stored

logger = logging.getLogger("offerset")


class Expired(NamedTuple):
    events: int
    records: int


def _retention(state: State) -> float:
    return _DAY * (state.retention_days or 400)


def advance_age(state: State, now: float) -> None:
    step = 0 if state.clock is None else max(0, now - state.clock)
    if step > (longest := max(60, _retention(state) / 10)):
        days = {"days": round(step / _DAY, 2), "counted": round(min(longest, _DAY) / _DAY, 2)}
        logger.warning("the clock is far past the store's last write", extra=days)
        step = min(longest, _DAY)
    state.age, state.clock = state.age + step, now


def is_due(state: State, now: float) -> bool:
    """Whether it is time for an expiry: every ten minutes, and more often for a short retention."""
    waited = state.age - state.expired + abs(now - (state.clock or now))
    return waited >= min(600, max(1, _retention(state) / 20))


def expire_some(write: Transaction) -> Expired:
    """Removes a page of what is too old, so no write waits long. Repeat until it finds none."""
    state = write.state
    state.expired = state.age
    if not write.sql("SELECT 1 FROM offerset_arrivals WHERE age >= ?", state.written):
        write.insert(ARRIVALS, [(state.written, state.position, state.offers)])
    write.delete(ERASURES, "age < ?", state.age - _ERASURES_KEPT)
    if state.retention_days is None:
        return Expired(0, 0)
    old = write.rows(ARRIVALS, "age < ? ORDER BY age DESC LIMIT 1", state.age - _retention(state))
    if not old:
        return Expired(0, 0)
    ((age, position, number),) = old
    write.delete(ARRIVALS, "age < ?", age)

    page = f"WHERE position <= ? ORDER BY position LIMIT {PAGE}"
    events = write.sql(f"SELECT position, visitor FROM offerset_events {page}", position)
    users = list({user for _, user in events})
    if events:
        write.delete(EVENTS, "position <= ?", events[-1][0])
        forget_until(write, users, events[-1][0])
    page = page.replace("position", "number")
    records = write.sql(f"SELECT number, visitor FROM offerset_offers {page}", number)
    if records:
        write.delete(OFFERS, "number <= ?", records[-1][0])
    _forget_merges(write, [*users, *{user for _, user in records if user}], position)
    return Expired(len(events), len(records))


def _forget_merges(write: Transaction, users: list[str], position: int) -> None:
    """An old merge goes with the last event or record of its user."""
    merged = write.among(MERGES, "visitor", users)
    merged += write.rows(
        MERGES, "position > ? AND position <= ?", write.state.merges_seen, position
    )
    write.state.merges_seen = position
    for owner in {row[1] for row in merged}:
        rows = write.rows(MERGES, "owner = ?", owner)
        if max(row[3] for row in rows) <= position and not is_in_use(write, [x[0] for x in rows]):
            write.delete(MERGES, "owner = ?", owner)
