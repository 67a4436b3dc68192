"""Reads what a report needs: the latest records, and the events that may follow from them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from msgspec.structs import replace

from .._model import EventKinds
from .events import Event
from .records import OfferRecord, latest_records
from .store import EventStore, event_of
from .tables import ARRIVALS, EVENTS, MERGES, PAGE, listed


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
    first = 0 if most_offers is None else state.offers - most_offers + 1
    # An event can be stored before the record of its offer, hence the earlier of two marks.
    before = reading.rows(ARRIVALS, "number < ? ORDER BY age DESC LIMIT 1 OFFSET 1", first)

    def events() -> Iterator[Event]:
        ((oldest,),) = reading.sql("SELECT MIN(position) FROM offerset_events")
        browsing: set[str] = set()  # the types seen so far that are no sale, to skip in SQL
        where = (
            "position > ? AND position <= ? AND (offer_id IS NOT NULL OR quantity < 0 OR (type IS"
            f" NULL AND order_id IS NOT NULL) OR type NOT IN (SELECT value FROM"
            f" {reading.dialect.listed})) ORDER BY position"
        )
        start = max(before[0][1] if before else 0, (oldest or state.position + 1) - 1)
        for last in range(start, state.position, 4 * PAGE):
            rows = reading.rows(EVENTS, where, last, last + 4 * PAGE, listed(["", *browsing]))
            yield from map(event_of, rows)
            types = {row[3] for row in rows if row[3]} if len(browsing) < 100 else set()
            browsing |= {x for x in types if state.kinds.of_type(x) not in ("purchase", "negative")}

    return Outcomes(
        latest_records(reading, state.offers, first),
        events(),
        {row[0]: row[1] for page in reading.pages(MERGES) for row in page},
        state.kinds,
        state.attribution_hours,
    )
