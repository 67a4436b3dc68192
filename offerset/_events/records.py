"""The record of an offer, and the compact form in which it is stored.

Item ids and arms are stored as numbers, which the table of names gives out. Only a sample of the
records has the detail that a fit of the choice model needs.
"""

import hashlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray
from xxhash import xxh32_intdigest

from .tables import NAMES, OFFERS, PAGE, Reading, Transaction

DETAIL_BYTES = 12  # that each record, and each second, adds to the store's credit for details
MOST_TYPES = 64
COSINE_STEPS = 2**15 - 1
_BILLION = 10**9
_OF_USER = "visitor_hash = ? AND visitor = ?"  # the index holds the hash, which is shorter
_LONGEST_NAME = 2048  # bytes; PostgreSQL cannot index much more


class Detail(NamedTuple):
    """All that the choice model saw of an offer, so that a fit needs no index."""

    priors: NDArray[np.float64]  # of the items
    weights: NDArray[np.float64]  # of the user's types; they add up to 1
    cosines: NDArray[np.float64]  # [items, types]


class OfferRecord(NamedTuple):
    id: str  # 24 hex digits, of which the first 16 are the offer's time in nanoseconds
    user: str | None
    experiment: str | None
    arm: str | None
    conversion: float | None  # as predicted
    items: Sequence[str]
    packed_detail: bytes | None = None

    @property
    def time(self) -> int:
        """When the offer was made, in microseconds since 1970."""
        return int(self.id[:16], 16) // 1000

    @property
    def detail(self) -> Detail | None:
        if not self.packed_detail:
            return None
        items = len(self.items)
        types = (len(self.packed_detail) // 2 - items) // (items + 1)
        floats = np.frombuffer(self.packed_detail, "<f2", items + types).astype(np.float64)
        steps = np.frombuffer(self.packed_detail, "<i2", offset=2 * (items + types))
        weights = floats[items:] / floats[items:].sum()
        return Detail(floats[:items], weights, steps.reshape(items, types) / COSINE_STEPS)


def pack_detail(priors: ArrayLike, weights: ArrayLike, cosines: NDArray[np.floating]) -> bytes:
    floats = np.clip(np.append(priors, weights), -6e4, 6e4).astype("<f2")
    steps = np.rint(COSINE_STEPS * np.clip(cosines, -1, 1)).astype("<i2")
    return b"".join([floats.tobytes(), steps.tobytes()])


def detail_size(items: int, types: int) -> int:
    return 2 * (items + min(types, MOST_TYPES) * (items + 1))


def user_digest(user: str) -> str:
    return hashlib.sha256(user.encode()).hexdigest()


def _user_hash(user: str) -> int:
    return xxh32_intdigest(user.encode()) >> 1


def store_records(write: Transaction, records: Sequence[OfferRecord]) -> None:
    arms = {
        pair: msgspec.json.encode(pair).decode()
        for pair in {(record.experiment, record.arm) for record in records if record.arm}
    }
    numbers = _numbers(write, {*arms.values(), *(x for record in records for x in record.items)})
    width = 3 if write.state.names < 2**24 else 4
    codes = {name: number.to_bytes(width, "little") for name, number in numbers.items()}
    rows = [
        (
            number,
            None if record.user is None else _user_hash(record.user),
            numbers[arms[record.experiment, record.arm]] if record.arm else None,
            None if record.conversion is None else round(_BILLION * record.conversion),
            bytes.fromhex(record.id),
            record.user,
            b"".join([bytes([width]), *map(codes.__getitem__, record.items)]),
            record.packed_detail,
        )
        for number, record in enumerate(records, write.state.offers + 1)
    ]
    write.insert(OFFERS, rows)
    write.state.offers += len(rows)
    write.state.written = write.state.age


def _numbers(write: Transaction, names: set[str]) -> dict[str, int]:
    """Returns each name's number, and numbers the names that are new."""
    stored = {name: _storable(name) for name in names}
    numbers = dict[str, int](write.among(NAMES, "name", list(stored.values())))
    new = sorted(set(stored.values()) - numbers.keys())
    rows = [(name, number) for number, name in enumerate(new, write.state.names + 1)]
    write.insert(NAMES, rows)
    write.state.names += len(rows)
    numbers.update(rows)
    return {name: numbers[key] for name, key in stored.items()}


def _storable(name: str) -> str:
    """A catalog may have ids that no database indexes. No event can name those, so a hash does."""
    is_usual = "\0" not in name and (len(name) < 500 or len(name.encode()) <= _LONGEST_NAME)
    return name if is_usual else user_digest(name)


def erase_records(write: Transaction, user: str) -> None:
    write.delete(OFFERS, _OF_USER, _user_hash(user), user)


def has_records(reading: Reading, user: str) -> bool:
    return bool(reading.rows(OFFERS, f"{_OF_USER} LIMIT 1", _user_hash(user), user))


def experiments_of(reading: Reading, users: Sequence[str]) -> list[str]:
    """Returns the experiments in which these users have had offers, the latest last."""
    query = (
        "SELECT MAX(number), arm FROM offerset_offers"
        f" WHERE {_OF_USER} AND arm IS NOT NULL GROUP BY arm"
    )
    arms = sorted(row for user in users for row in reading.sql(query, _user_hash(user), user))
    # The name of an arm is a JSON list that starts with its experiment.
    rows = reading.rows(NAMES, "name >= ? AND name < ?", '["', "[#") if arms else []
    names = {number: name for name, number in rows}
    return [msgspec.json.decode(names[arm])[0] for _, arm in arms]


def latest_records(reading: Reading, last: int, first: int) -> Iterator[OfferRecord]:
    """Yields the records with these numbers, the latest first."""
    names = {number: name for page in reading.pages(NAMES) for name, number in page}
    arms: dict[int | None, list[str | None]] = {None: [None, None]}
    where = f"number BETWEEN ? AND ? ORDER BY number DESC LIMIT {PAGE}"
    while rows := reading.rows(OFFERS, where, first, last):
        last = rows[-1][0] - 1
        rows.sort(key=lambda row: row[4], reverse=True)  # workers store theirs in turns
        for _, _, arm, billionths, id_, user, codes, detail in rows:
            if arm not in arms:
                arms[arm] = msgspec.json.decode(names[arm])
            starts = range(1, len(codes), width := codes[0])
            items = [names[int.from_bytes(codes[at : at + width], "little")] for at in starts]
            conversion = None if billionths is None else billionths / _BILLION
            yield OfferRecord(
                id_.hex(), user, arms[arm][0], arms[arm][1], conversion, items, detail
            )
