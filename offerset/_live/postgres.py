"""The change log in PostgreSQL, for servers on several hosts."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from .._model import ChangeLogError, IndexFileError, InputError
from .._store import Change
from .log import ChangeLog, Result, Sql, tables
from .sqlite import SqliteLog

# So that a database that has gone silent fails in seconds, and not in the quarter hour of TCP.
_DEFAULTS = {
    "application_name": "offerset",
    "connect_timeout": "3",
    "tcp_user_timeout": "5000",
    "keepalives_idle": "2",
    "keepalives_interval": "1",
}
# The last two free the lock of a writer whose host has gone.
_SESSION = (
    "SET synchronous_commit = on; SET lock_timeout = '20s';"
    "SET tcp_keepalives_idle = 5; SET tcp_user_timeout = 10000"
)
_LOCK = "hashtext('offerset'), hashtext(current_schema())"


class _Session:
    """One connection, for one thread at a time. It is made again after a failure or a fork."""

    def __init__(self, parameters: dict[str, Any]) -> None:
        self._parameters = parameters
        self._connection: psycopg.Connection | None = None
        self._turn, self._process = threading.Lock(), os.getpid()

    def __del__(self) -> None:
        if self._connection and self._process == os.getpid():
            self._connection.close()

    def turn(self) -> threading.Lock:
        if self._process != os.getpid():
            self._connection, self._turn, self._process = None, threading.Lock(), os.getpid()
        return self._turn

    def sql(self, query: str, *parameters: object) -> list[Any]:
        if self._connection is None:
            raise psycopg.OperationalError("the connection was lost")
        cursor = self._connection.execute(query.replace("?", "%s"), parameters or None)
        return cursor.fetchall() if cursor.description else []

    def begin(self, statement: str) -> list[Any]:
        """The first of some statements. It finds out whether the connection has gone stale."""
        with suppress(psycopg.OperationalError):
            if self._connection:
                return self.sql(statement)
        self.end()
        self._connection = psycopg.connect(**self._parameters, autocommit=True)
        self.sql(_SESSION)
        return self.sql(statement)

    def end(self) -> None:
        """Which also ends its transaction, and frees its lock."""
        if self._connection:
            self._connection.close()
        self._connection = None


class PostgresLog(ChangeLog):
    """Writes go through the session that holds the lock, so none is made after the lock is lost."""

    is_shared = True

    def __init__(self, index: Path, address: str) -> None:
        try:
            parameters: dict[str, Any] = _DEFAULTS | conninfo_to_dict(address)
        except psycopg.Error:  # its message could quote the password
            raise InputError("this is not a valid PostgreSQL URL", "change_log") from None
        self._index, self._address = index, address
        self._reader, self._writer = _Session(parameters), _Session(parameters)
        self.name = f"the change log in the database {parameters.get('dbname', '')}".strip()
        self._exists = False

    def __reduce__(self) -> tuple[Any, ...]:
        return PostgresLog, (self._index, self._address)

    @contextmanager
    def locked(self) -> Iterator[None]:
        with self._writer.turn():
            with self._failing(self._writer):
                self._writer.begin("SELECT 1")
                self._writer.sql(f"SELECT pg_advisory_lock({_LOCK})")
            try:
                yield
            finally:
                with suppress(ChangeLogError), self._failing(self._writer):
                    self._writer.sql(f"SELECT pg_advisory_unlock({_LOCK})")

    def exists(self) -> bool:
        if not self._exists:
            self._exists = self._ask("SELECT to_regclass('offerset_entries')") != [(None,)]
        return self._exists

    def append(self, lineage: str, sequence: int, changes: Sequence[Change]) -> None:
        SqliteLog(self._index).note_move()
        super().append(lineage, sequence, changes)

    def stamp(self) -> object:
        query = "SELECT name, digest FROM offerset_lineages ORDER BY name"
        return self._ask(query) if self.exists() else []

    def take_over(self) -> None:
        """Move the folder's own log here, once. A host that has a copy of it finds it moved."""
        own = SqliteLog(self._index)
        if own.has_moved() or not own.exists():
            return
        with own.locked() if os.access(self._index, os.W_OK) else nullcontext(), self.locked():
            for lineage in () if own.has_moved() else own.lineages():
                if not self.head(lineage):
                    self.insert(lineage, own.entries(lineage))
                elif self.head(lineage) < own.head(lineage):
                    raise IndexFileError(f"{own.name} has changes that {self.name} lacks")
            own.note_move()

    def _ask(self, query: str) -> list[Any]:
        with self._reader.turn(), self._failing(self._reader):
            return self._reader.begin(query)

    def _read(self, work: Callable[[Sql], Result]) -> Result:
        with self._reader.turn(), self._failing(self._reader):
            self._reader.begin("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            self._require_format(self._reader.sql)
            result = work(self._reader.sql)
            self._reader.sql("COMMIT")
            return result

    def _write(self, work: Callable[[Sql], None]) -> None:
        with self._failing(self._writer):
            self._writer.sql("BEGIN")
            for statement in () if self.exists() else tables("BYTEA"):
                self._writer.sql(statement)
            work(self._writer.sql)
            self._writer.sql("COMMIT")

    @contextmanager
    def _failing(self, session: _Session) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            session.end()
            if isinstance(error, psycopg.Error):
                reason = str(error).strip().partition("\n")[0]
                raise ChangeLogError(f"cannot use {self.name}: {reason}") from None
            raise
