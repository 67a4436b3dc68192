"""Brings a store of format 1 to format 2, in place. One transaction does it all or nothing."""

from collections.abc import Iterator

import msgspec
import numpy as np

from .interests import summarise
from .records import COSINE_STEPS, OfferRecord, pack_detail, store_records
from .tables import ARRIVALS, EVENTS, PAGE, Row, State, Transaction, damaged, listed

_HOUR = 3600


class _Shown(msgspec.Struct, array_like=True):
    ids: list[str]
    prices: list[float | None]
    priors: list[float]
    weights: list[float]
    cosines: bytes


_decode = msgspec.msgpack.Decoder(_Shown).decode


def migrate(write: Transaction) -> None:
    for name in ("events", "offers"):
        write.sql(f"ALTER TABLE offerset_{name} RENAME TO offerset_old_{name}")
    write.sql("DROP TABLE offerset_erasures")  # they only concern offers that wait in a process
    # Format 1 does not say for how long its rows were to be kept.
    write.create_tables(State(retention_days=None))
    try:
        positions, numbers = _move_events(write), _move_offers(write)
    except (msgspec.DecodeError, TypeError, ValueError) as error:
        raise damaged(write.name, error) from None
    position = number = 0
    for hour in sorted(positions.keys() | numbers.keys()):
        position, number = positions.get(hour, position), numbers.get(hour, number)
        write.insert(ARRIVALS, [(age := float(_HOUR * (hour + 1)), position, number)])
        write.state.age = write.state.clock = write.state.written = age
    for name in ("events", "offers"):
        write.sql(f"DROP TABLE offerset_old_{name}")


def _old_events(write: Transaction) -> Iterator[list[Row]]:
    query = (
        "SELECT stored, visitor, time, item, kind, offer_id, id FROM offerset_old_events"
        " WHERE stored >= ? AND (stored, visitor, time) > (?, ?, ?)"
        f" ORDER BY stored, visitor, time LIMIT {PAGE}"
    )
    after: Row = (-1, "", 0.0)
    while rows := write.sql(query, after[0], *after):
        yield rows
        after = rows[-1][:3]


def _move_events(write: Transaction) -> dict[int, int]:
    """Returns the last position of each hour of arrival."""
    last = {}
    for page in _old_events(write):
        # An event that names an offer earned the price that was offered.
        named = write.sql(
            "SELECT id, shown FROM offerset_old_offers"
            f" WHERE id IN (SELECT value FROM {write.dialect.listed})",
            listed([row[5] for row in page if row[5]]),
        )
        shown = {id_: _decode(blob) for id_, blob in named}
        prices = {id_: dict(zip(x.ids, x.prices, strict=True)) for id_, x in shown.items()}
        rows = []
        for stored, user, seconds, item, type_, offer_id, id_ in page:
            last[stored // 10**9 // _HOUR] = position = write.next_position()
            price = prices.get(offer_id, {}).get(item)
            event = item, type_, round(1e6 * seconds), offer_id, id_, None, None, None
            rows.append((user, position, *event, None if price is None else price + 0.0, None))
        write.insert(EVENTS, rows)
        summarise(write, list({row[0] for row in rows}))
    return last


def _move_offers(write: Transaction) -> dict[int, int]:
    """Returns the last number of each hour."""
    last, after = {}, ""
    query = f"SELECT * FROM offerset_old_offers WHERE id > ? ORDER BY id LIMIT {PAGE}"
    while page := write.sql(query, after):
        records, after = [], page[-1][0]
        for id_, user, experiment, arm, conversion, blob in page:
            shown, detail = _decode(blob), None
            if shown.cosines:
                cosines = np.frombuffer(shown.cosines, "<i2") / COSINE_STEPS
                detail = pack_detail(shown.priors, shown.weights, cosines)
            records.append(OfferRecord(id_, user, experiment, arm, conversion, shown.ids, detail))
            last[records[-1].time // 10**6 // _HOUR] = write.state.offers + len(records)
        store_records(write, records)
    return last
