"""Notices when a SQLite store's files no longer hold all that was acknowledged.

SQLite keeps its latest commits in a write-ahead log beside the database. It does not notice if the
log is removed, or if another database is put under it. So after each commit the file HEAD notes
what the files must hold from then on. HEAD is not synced: an older one only asks for less.
"""

import os
import sqlite3
import struct
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from xxhash import xxh32_digest

from .._model import IndexFileError
from .tables import State, read_state

_LAYOUT = struct.Struct("<16s5q")


class Head(NamedTuple):
    identity: bytes
    schema: int  # SQLite's schema cookie, which a VACUUM changes along with the order of pages
    checkpointed: int  # commits that the database holds without its log
    size: int  # of the database
    commits: int
    log_size: int


class StoreFiles:
    """Every method needs the store's lock."""

    def __init__(self, database: Path) -> None:
        self.database, self._head = database, database.with_name("HEAD")
        self.log, self._shared = (Path(f"{database}-{name}") for name in ("wal", "shm"))
        self._alone: tuple[object, Head] | None = None  # the database's status, and what it held

    def has_traces(self) -> bool:
        """Whether there has been a store here. A released version left a LOCK."""
        traces = self._head, self.log, self._shared, self.database.with_name("LOCK")
        return any(path.exists() for path in traces)

    def inodes(self) -> list[int | None]:
        """Returns the inodes of the database, its log and its shared memory."""
        paths = self.database, self.log, self._shared
        return [status.st_ino if (status := _status(path)) else None for path in paths]

    def log_size(self) -> int:
        return status.st_size if (status := _status(self.log)) else 0

    def head(self) -> Head | None:
        """Returns None after a clean stop, when any whole database may be put in place."""
        with suppress(FileNotFoundError):
            data = self._head.read_bytes()
            if len(data) == _LAYOUT.size + 4 and xxh32_digest(data[:-4]) == data[-4:]:
                return Head._make(_LAYOUT.unpack(data[:-4]))
        return None

    def note(self, state: State) -> None:
        # A checkpoint that leaves a log behind has not synced the database, so it does not count.
        log_size = self.log_size()
        if not (log_size and (alone := self.head())):
            self._alone = None
            alone = self._without_log()
        data = _LAYOUT.pack(*alone._replace(commits=state.commits, log_size=log_size))
        self._write(data + xxh32_digest(data))

    def note_clean_stop(self) -> None:
        self._write(bytes(_LAYOUT.size + 4))

    def _write(self, data: bytes) -> None:
        """Writes in place, which works on a full disk too."""
        descriptor = os.open(self._head, os.O_WRONLY | os.O_CREAT, 0o666)
        try:
            os.pwrite(descriptor, data, 0)
        finally:
            os.close(descriptor)

    def check(self, head: Head | None) -> None:
        """Raises unless the database and its log still go together and lack no commit."""
        if head and self._fault(head):
            self._alone = None  # a file's times cannot tell two close checkpoints apart
            if fault := self._fault(head):
                raise self.refusal(fault)

    def _fault(self, head: Head) -> str | None:
        found, log_size = self._without_log(), self.log_size()
        is_reordered = found.schema != head.schema and log_size > 0
        is_cut = found.size < head.size and found.schema == head.schema
        if found.identity != head.identity or found.checkpointed < head.checkpointed:
            return "has been replaced by another or an older file"
        if is_reordered or is_cut:
            return "has been rewritten or cut short"
        if found.checkpointed < head.commits and log_size < head.log_size:
            return f"lacks its latest events, which were in {self.log.name}"
        return None

    def refusal(self, fault: str) -> IndexFileError:
        return IndexFileError(
            f"{self.database} {fault}. Stop the server, and put the files back or use a backup. "
            f"To go on from the file as it is, remove {self._head.name} and any {self.log.name} "
            f"and {self._shared.name} beside it"
        )

    def _without_log(self) -> Head:
        """Reads the database alone. Only SQLite may open it, since a close would drop its locks."""
        status = self.database.stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if self._alone is None or self._alone[0] != stamp:
            uri = f"{self.database.absolute().as_uri()}?immutable=1"
            try:
                with closing(sqlite3.connect(uri, uri=True)) as connection:
                    # This allows the short file that a checkpoint leaves if it is cut off.
                    connection.execute("PRAGMA writable_schema = ON")
                    ((schema,),) = connection.execute("PRAGMA schema_version")
                    (row,) = connection.execute("SELECT state, checksum FROM offerset_events_state")
                state = read_state(str(self.database), *row)
            except (sqlite3.DatabaseError, ValueError) as error:
                if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_IOERR:
                    raise
                raise self.refusal(f"has been replaced or damaged ({error})") from None
            head = Head(state.identity.encode(), schema, state.commits, status.st_size, 0, 0)
            self._alone = stamp, head
        return self._alone[1]


def _status(path: Path) -> os.stat_result | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        return path.stat()
    return None
