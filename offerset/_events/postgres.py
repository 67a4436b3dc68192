"""The store in the PostgreSQL database that holds the change log."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from .._live import Sql, open_session
from .store import EventStore

_Result = TypeVar("_Result")
_LOCK = "hashtext('offerset events'), hashtext(current_schema())"


class PostgresEvents(EventStore):
    """Each thread that reads keeps a connection, and writers share one."""

    is_remote = True
    name = "the event store in PostgreSQL"

    def __init__(self, address: str) -> None:
        self._address, self._local = address, threading.local()
        self._writer = open_session(address, self.name)
        self._set_up("BYTEA", 'TEXT COLLATE "C"', "")

    def _read(self, query: str, *parameters: object) -> list[Any]:
        if not hasattr(self._local, "session"):
            self._local.session = open_session(self._address, self.name)
        session = self._local.session
        with session.turn(), session.failing():
            rows: list[Any] = session.begin(query, *parameters)
            return rows

    def _write(self, work: Callable[[Sql], _Result], *, alone: bool = False) -> _Result:
        with self._writer.turn(), self._writer.failing():
            self._writer.begin("BEGIN")
            self._writer.sql(f"SELECT pg_advisory_xact_lock{'' if alone else '_shared'}({_LOCK})")
            result = work(self._writer.sql)
            self._writer.sql("COMMIT")
            return result
