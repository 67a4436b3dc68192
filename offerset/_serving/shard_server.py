"""One shard, in a process of its own, for workers that may be ahead of it or behind it."""

import threading
import time
from pathlib import Path

from .._model import IndexFileError
from .._search import Snapshot
from .._store import GENERATION_NAME, GENERATIONS, open_generation, read_generation
from .background import repeat
from .open_index import OpenIndex
from .replica import Replica, SearchScope

_UNUSED_SECONDS = 3


class ShardServer:
    def __init__(self, path: Path, change_log: str | None, shard: int) -> None:
        self.index = OpenIndex(path, change_log, verify=True, follow=True, scope=SearchScope(shard))
        self.index.snapshot().warm()
        self._earlier: Replica | None = None
        self._used, self._using = 0.0, threading.Lock()
        repeat(self._let_go, 1)

    def snapshot_of(self, origin: str, sequence: int) -> Snapshot:
        """Returns the snapshot of the build `origin`, with the log read at least to `sequence`."""
        replica = self.index.replica_at(sequence, origin)
        if replica.generation.origin != origin:
            replica = self._of_another_build(origin, sequence)
        snapshot = replica.snapshot
        assert isinstance(snapshot, Snapshot)
        return snapshot

    def _of_another_build(self, origin: str, sequence: int) -> Replica:
        with self._using:
            if self._earlier is None or self._earlier.generation.origin != origin:
                self._earlier = self._opened(origin)
            if self._earlier.sequence < sequence and self.index.log_failure is None:
                self._earlier.catch_up()
            self._used = time.monotonic()
            return self._earlier

    def _opened(self, origin: str) -> Replica:
        """Opens the latest generation of the build `origin`, without comparing checksums.

        Workers ask only for builds that their shards have checked.
        """
        location, scope = self.index.location, self.index.scope
        for folder in sorted((location.folder / GENERATIONS).glob("*"), reverse=True):
            where = location.folder, folder.name
            if GENERATION_NAME.fullmatch(folder.name) and read_generation(*where).origin == origin:
                generation = open_generation(*where, verify=False, shard=scope.shard)
                return Replica(generation, location.log, scope)
        raise IndexFileError(f"the build {origin} is not in {self.index.path}")

    def _let_go(self) -> None:
        with self._using:
            if time.monotonic() > self._used + _UNUSED_SECONDS:
                self._earlier = None
