"""Events and offers, on any SQL database. docs/index-format.md describes the tables."""

import hashlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any, TypeVar

import msgspec

from .._live import Sql
from .._model import IndexFileError
from .records import Event, OfferRecord, Shown, offer_id_at

EVENTS_FORMAT = 1
_Result = TypeVar("_Result")
_IN_STATEMENT, _PAGE = 500, 5000  # rows
_ERASURES_KEPT_NS = 3600 * 10**9  # no record waits so long to be stored
_EVENT = "visitor, item, kind, time, offer_id, id"
_decode = msgspec.msgpack.Decoder(Shown).decode


class EventStore(ABC):
    """Any thread may use it. An event's `stored` is when it arrived, in nanoseconds."""

    name: str  # for messages
    is_remote = False

    @abstractmethod
    def _read(self, query: str, *parameters: object) -> list[Any]: ...

    @abstractmethod
    def _write(self, work: Callable[[Sql], _Result], *, alone: bool = False) -> _Result:
        """In one transaction, durable on return. If `alone`, no other write overlaps it."""

    def _purge(self) -> None:  # noqa: B027
        """Removes any copy of deleted rows that it can."""

    def _set_up(self, blob: str, text: str, clustered: str) -> None:
        """`text` is a type that sorts by bytes, and `clustered` keeps a user's rows together."""

        def work(sql: Sql) -> None:
            sql("CREATE TABLE IF NOT EXISTS offerset_events_format (version INTEGER NOT NULL)")
            if found := sql("SELECT version FROM offerset_events_format"):
                if found[0][0] > EVENTS_FORMAT:
                    raise IndexFileError(f"{self.name} has a newer format; upgrade offerset")
                return
            for statement in (
                f"INSERT INTO offerset_events_format VALUES ({EVENTS_FORMAT})",
                f"CREATE TABLE offerset_events (visitor {text}, item TEXT NOT NULL, kind TEXT,"
                f" time DOUBLE PRECISION, offer_id {text}, id {text}, stored BIGINT,"
                f" PRIMARY KEY (visitor, time, stored)) {clustered}",
                "CREATE UNIQUE INDEX offerset_events_id ON offerset_events (id)"
                " WHERE id IS NOT NULL",
                "CREATE INDEX offerset_events_offer ON offerset_events (offer_id)"
                " WHERE offer_id IS NOT NULL",
                "CREATE INDEX offerset_events_stored ON offerset_events (stored)",
                f"CREATE TABLE offerset_offers (id {text} PRIMARY KEY, visitor {text},"
                f" experiment TEXT, arm TEXT, conversion DOUBLE PRECISION, shown {blob} NOT NULL)",
                "CREATE INDEX offerset_offers_visitor ON offerset_offers (visitor)",
                "CREATE TABLE offerset_erasures (digest TEXT NOT NULL, stored BIGINT NOT NULL)",
            ):
                sql(statement)

        self._write(work, alone=True)

    def add(self, batches: Sequence[Sequence[Event]]) -> list[int]:
        """All of them, or none. Returns how many of each batch had not been seen before."""

        def work(sql: Sql) -> list[int]:
            counts, first = [], time.time_ns()
            for events in batches:
                rows = [(*event, stored) for stored, event in enumerate(events, first)]
                rows.sort(key=lambda row: row[5] or "")  # or two writers could wait for each other
                skip = "ON CONFLICT (id) WHERE id IS NOT NULL DO NOTHING"
                counts.append(_insert(sql, "offerset_events", rows, skip))
                first += len(events)
            return counts

        return self._write(work)

    def items_of(self, user: str, most: int) -> list[str]:
        """Those of the latest events, the oldest first."""
        query = "SELECT item FROM offerset_events WHERE visitor = ? ORDER BY time DESC, stored DESC"
        return [item for (item,) in reversed(self._read(f"{query} LIMIT ?", user, most))]

    def events_of(self, user: str) -> list[Event]:
        query = f"SELECT {_EVENT} FROM offerset_events WHERE visitor = ? ORDER BY time, stored"
        return [Event(*row) for row in self._read(query, user)]

    def erase(self, user: str) -> None:
        """Also offers to them that some process has made but not stored yet."""

        def work(sql: Sql) -> None:
            for table in ("offerset_events", "offerset_offers"):
                sql(f"DELETE FROM {table} WHERE visitor = ?", user)
            sql("INSERT INTO offerset_erasures VALUES (?, ?)", _digest(user), time.time_ns())

        self._write(work, alone=True)
        self._purge()

    def record(self, offers: Sequence[OfferRecord]) -> None:
        def work(sql: Sql) -> None:
            first = int(min(offer.id for offer in offers)[:16], 16)
            query = "SELECT digest, MAX(stored) FROM offerset_erasures WHERE stored >= ?"
            erased = {digest: offer_id_at(at) for digest, at in sql(f"{query} GROUP BY 1", first)}
            rows = [
                (*offer[:-1], msgspec.msgpack.encode(offer.shown))
                for offer in offers
                if not (erased and offer.user and offer.id < erased.get(_digest(offer.user), ""))
            ]
            _insert(sql, "offerset_offers", rows, "ON CONFLICT DO NOTHING")

        self._write(work)

    def expire(self, before_ns: int) -> None:
        """What arrived before then. It goes in small steps, so that no write waits long."""
        for table, column, limit in (
            ("offerset_events", "stored", before_ns),
            ("offerset_offers", "id", offer_id_at(before_ns)),
            ("offerset_erasures", "stored", time.time_ns() - _ERASURES_KEPT_NS),
        ):
            old = f"SELECT {column} FROM {table} WHERE {column} < ? ORDER BY 1 LIMIT {_PAGE}"
            while rows := self._read(old, limit):
                self._delete(f"DELETE FROM {table} WHERE {column} <= ?", rows[-1][0])

    def _delete(self, statement: str, limit: object) -> None:
        self._write(lambda sql: sql(statement, limit))

    def pages(self) -> Iterator[list[Event]]:
        """The events that are there now, as they arrived."""
        query = (
            f"SELECT {_EVENT}, stored FROM offerset_events WHERE stored <= ? AND stored >= ?"
            f" AND (stored, visitor, time) > (?, ?, ?) ORDER BY stored, visitor, time LIMIT {_PAGE}"
        )
        ((last,),), after = self._read("SELECT MAX(stored) FROM offerset_events"), (0, "", 0.0)
        while last is not None and (rows := self._read(query, last, after[0], *after)):
            yield [Event(*row[:-1]) for row in rows]
            after = rows[-1][-1], rows[-1][0], rows[-1][3]

    def outcomes(self) -> Iterator[tuple[OfferRecord, list[str]]]:
        """Each offer, the latest first, with the items of the events that name it, in order."""
        offers = f"SELECT * FROM offerset_offers WHERE id < ? ORDER BY id DESC LIMIT {_PAGE}"
        events = (
            "SELECT offer_id, item FROM offerset_events WHERE offer_id BETWEEN ? AND ?"
            " ORDER BY time, stored"
        )
        before = "g"
        while rows := self._read(offers, before):
            taken: dict[str, list[str]] = {}
            for offer_id, item in self._read(events, before := rows[-1][0], rows[0][0]):
                taken.setdefault(offer_id, []).append(item)
            for id_, user, experiment, arm, conversion, shown in rows:
                record = OfferRecord(id_, user, experiment, arm, conversion, _decode(shown))
                yield record, taken.get(id_, [])


def _digest(user: str) -> str:
    return hashlib.sha256(user.encode()).hexdigest()


def _insert(sql: Sql, table: str, rows: Sequence[tuple[Any, ...]], on_conflict: str) -> int:
    """Returns how many were new."""
    count = 0
    for first in range(0, len(rows), _IN_STATEMENT):
        some = rows[first : first + _IN_STATEMENT]
        values = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
        statement = f"INSERT INTO {table} VALUES {values} {on_conflict} RETURNING 1"
        count += len(sql(statement, *chain(*some)))
    return count
