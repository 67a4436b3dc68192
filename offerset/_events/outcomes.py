"""Reads what a report needs: the latest records, and the events that may follow from them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from .._model import EventKinds
from .events import Event
from .records import OfferRecord, latest_records
from .store import EventStore, event_of
from .tables import ARRIVALS, EVENTS, MERGES, OFFERS, PAGE, Reading, State, listed

# An event can be stored before the record of its offer, and workers store theirs out of turn.
_EVENTS_EARLIER, _MICROSECONDS_EARLIER = 100_000, 600 * 10**6


class Outcomes(NamedTuple):
    records: Iterator[OfferRecord]  # the latest first
    events: Iterator[Event]  # at least those that name an offer, or may be a sale or undo one
    owners: dict[str, str]  # of the visitors who were merged
    kinds: EventKinds
    attribution_hours: float


def read_outcomes(
    store: EventStore, most_offers: int | None = None, settings: Mapping[str, Any] | None = None
) -> Outcomes:
    """Reads in short steps, so that a running server's log can be emptied in between.

    `settings` take the place of the store's own, for this reading alone.
    """
    reading, state = store.reading, replace(store.state(), **settings or {})
    first = 1 if most_offers is None else max(1, state.offers - most_offers + 1)
    return Outcomes(
        latest_records(reading, state.offers, first),
        _events_since(reading, state, first),
        {row[0]: row[1] for page in reading.pages(MERGES) for row in page},
        state.kinds,
        state.attribution_hours,
    )


def _events_since(reading: Reading, state: State, first: int) -> Iterator[Event]:
    """Leaves out the past before the record `first`, of which an import may have stored years."""
    oldest = reading.rows(OFFERS, "number >= ? ORDER BY number LIMIT 1", first)
    if not oldest:
        return
    since = int.from_bytes(oldest[0][4][:8]) // 1000 - _MICROSECONDS_EARLIER
    before = reading.rows(ARRIVALS, "number < ? ORDER BY age DESC LIMIT 1", first)
    ((lowest,),) = reading.sql("SELECT MIN(position) FROM offerset_events")
    start = max(before[0][1] - _EVENTS_EARLIER if before else 0, (lowest or state.position + 1) - 1)
    where = (
        "position > ? AND position <= ? AND (offer_id IS NOT NULL OR time >= ? AND (quantity < 0"
        " OR type IS NULL AND order_id IS NOT NULL"
        f" OR type NOT IN (SELECT value FROM {reading.dialect.listed}))) ORDER BY position"
    )
    kinds, refunded = state.kinds, set[tuple[str, str]]()
    browsing = {""}  # the types seen so far that are no sale, which the database can skip
    for last in range(start, state.position, 4 * PAGE):
        found = reading.rows(EVENTS, where, last, last + 4 * PAGE, since, listed(list(browsing)))
        for event in map(event_of, found):
            yield event
            kind = kinds.of(event.type, event.quantity, event.order)
            if kind == "negative" and event.order:
                refunded.add((event.user, event.order))
            elif event.type and kind not in ("purchase", "negative") and len(browsing) < 100:
                browsing.add(event.type)
    # The refund of an earlier order must find that order, or it would undo a later one.
    where = "visitor = ? AND order_id = ? AND time < ? AND offer_id IS NULL"
    for user, order in refunded:
        yield from map(event_of, reading.rows(EVENTS, where, user, order, since))
