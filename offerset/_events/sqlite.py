"""The store in the index folder."""

import fcntl
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from .._live import Sql
from .._model import ChangeLogError
from .._store import sync
from .store import EventStore

_Result = TypeVar("_Result")
_PATIENCE = 30  # seconds
# With a write-ahead log, no request waits for a write. A long one is copied back less often.
_SETTINGS = (
    "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = ON;"
    "PRAGMA wal_autocheckpoint = 40000; PRAGMA journal_size_limit = 200000000"
)


def file_in(index: Path) -> Path:
    return index / "events" / "events.sqlite"


class SqliteEvents(EventStore):
    """Each thread that reads keeps a connection, and writers share one."""

    def __init__(self, index: Path) -> None:
        self._path, self._local = file_in(index), threading.local()
        self._writers: dict[int, sqlite3.Connection] = {}  # by process
        self._inherited: list[sqlite3.Connection] = []
        self.name = str(self._path)
        with self._failing():
            self._path.parent.mkdir(exist_ok=True)
            with self._locked() as connection:
                connection.execute("PRAGMA journal_mode = WAL")
            self._set_up("BLOB", "TEXT", "WITHOUT ROWID")
            sync(self._path.parent)
            sync(index)

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self._path,
            _PATIENCE,
            isolation_level=None,
            check_same_thread=False,
            cached_statements=16,
        )
        connection.executescript(_SETTINGS)
        return connection

    def _read(self, query: str, *parameters: object) -> list[Any]:
        try:
            process, connection = getattr(self._local, "own", (0, None))
            if connection is None or process != os.getpid():
                self._inherited += [connection] if connection else []  # a fork may not close it
                self._local.own = os.getpid(), (connection := self._connect())
            rows: list[Any] = connection.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise ChangeLogError(f"cannot use {self.name}: {error}") from None
        return rows

    def _write(self, work: Callable[[Sql], _Result], *, alone: bool = False) -> _Result:
        with self._failing(), self._locked() as connection:
            try:
                connection.execute("BEGIN IMMEDIATE")
                result = work(lambda query, *values: connection.execute(query, values).fetchall())
                connection.execute("COMMIT")
            except BaseException:
                with suppress(sqlite3.Error):
                    connection.rollback()
                raise
            return result

    def _purge(self) -> None:
        with self._failing(), self._locked() as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextmanager
    def _locked(self) -> Iterator[sqlite3.Connection]:
        """SQLite's own lock is polled, so a stream of writes could starve another writer."""
        with self._path.with_name("LOCK").open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            try:
                if (process := os.getpid()) not in self._writers:
                    self._writers[process] = self._connect()
                    # 16 MB hold the pages that a batch changes, so each is written once.
                    self._writers[process].execute("PRAGMA cache_size = -16000")
                yield self._writers[process]
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)  # a fork would keep it past closing

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ChangeLogError(f"cannot use {self.name}: {reason}") from None
