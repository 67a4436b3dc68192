"""The store in the PostgreSQL database that holds the change log."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._live import open_session
from .store import EventStore, NoStoreError
from .tables import EVENTS_FORMAT, Dialect, Reading, State, Transaction

_NAME = "the event store in PostgreSQL"
_LOCK = "hashtext('offerset events'), hashtext(current_schema())"
_DIALECT = Dialect(
    text='TEXT COLLATE "C"',
    blob="BYTEA",
    serial="BIGINT",
    clustered="",
    listed="json_array_elements_text(?::json)",
    json_rows="json_agg(json_build_array({}))::text",
    clock="EXTRACT(EPOCH FROM clock_timestamp())::float8",  # one clock for all hosts
)
_EXISTS = (
    "SELECT 1 FROM pg_tables"
    " WHERE schemaname = current_schema() AND tablename = 'offerset_events_format'"
)


class PostgresEvents(EventStore):
    """Each thread that reads keeps a connection, and writers share one."""

    is_remote = True

    def __init__(self, address: str, *, create: bool = True, upgrade: bool = True) -> None:
        self._address, self._local = address, threading.local()
        self._writer = open_session(address, _NAME)
        self.reading = Reading(_NAME, _DIALECT, self._read)
        with self._writer.turn(), self._writer.failing():
            exists = self._writer.begin(_EXISTS)
            version = Reading(_NAME, _DIALECT, self._writer.sql).format() if exists else None
        if not (exists or create):
            raise NoStoreError("the database holds no events; a server stores them with --events")
        if version != EVENTS_FORMAT and (upgrade or not exists):
            with self._transaction() as write:
                if write.sql(_EXISTS):
                    self._upgrade(write)
                else:
                    write.create_tables(State())
                    write.store_state()

    def _reader(self) -> Any:
        if not hasattr(self._local, "session"):
            self._local.session = open_session(self._address, _NAME)
        return self._local.session

    def _read(self, query: str, *parameters: object) -> list[Any]:
        session = self._reader()
        with session.turn(), session.failing():
            rows: list[Any] = session.begin(query, *parameters)
        return rows

    @contextmanager
    def snapshot(self) -> Iterator[Reading]:
        session = self._reader()
        with session.turn(), session.failing():
            session.begin("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield Reading(_NAME, _DIALECT, session.sql)
            session.sql("COMMIT")

    @contextmanager
    def _transaction(self) -> Iterator[Transaction]:
        session = self._writer
        with session.turn(), session.failing():
            # A writer that has stalled must not hold up every other host for long.
            session.begin(
                "BEGIN ISOLATION LEVEL READ COMMITTED;"
                "SET LOCAL idle_in_transaction_session_timeout = '10s'"
            )
            session.lock(f"pg_advisory_xact_lock({_LOCK})")
            yield Transaction(_NAME, _DIALECT, session.sql, session.copy)
            session.sql("COMMIT")
