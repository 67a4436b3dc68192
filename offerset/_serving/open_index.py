"""An open index folder: its replica, which is replaced when the generation is, and its writes."""

import logging
import math
import os
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .._live import LogEntry, open_log
from .._model import ChangeLogError, IndexFileError, OffersetError
from .._search import choose_instruction_set
from .._shards import AnySnapshot
from .._store import Change, current_version, open_generation, read_generation
from .description import describe
from .replica import Replica, SearchScope

_CHANGES_EVERY, _GENERATIONS_EVERY, _LONGEST_RETRY = 0.02, 0.1, 60  # seconds

logger = logging.getLogger("offerset")


class OpenIndex:
    """`Recommender.open` describes the arguments."""

    def __init__(
        self,
        path: Path,
        change_log: str | None,
        *,
        verify: bool,
        follow: bool,
        scope: SearchScope | None = None,
    ) -> None:
        choose_instruction_set()
        self.path, self.log = path, open_log(path, change_log)
        self.options: dict[str, Any] = {
            "verify": verify,
            "follow": follow,
            "change_log": change_log,
        }
        self._verify, self._follows, self.scope = verify, follow, scope or SearchScope()
        self.replica = self._open(check_log=verify)
        self._earlier: Replica | None = None
        self.observe: Callable[[str], None] = lambda event: None  # for a server's counters
        self.refused: str | None = None  # why the current generation is not the one in use
        self.log_failure: str | None = None
        self._retry = ("", 0.0, 0.0)  # a refused version, when to try it again, and the last wait
        self._start()
        _OPEN.add(self)

    def _open(self, *, check_log: bool) -> Replica:
        generation = open_generation(self.path, verify=self._verify, shard=self.scope.shard)
        if check_log:
            self.log.verify()
        return Replica(generation, self.log, self.scope)

    def _start(self) -> None:
        self._applying, self._switching = threading.Lock(), threading.Lock()
        # Without threads, the next call after this time reads the log first.
        self.due = math.inf if self._follows else 0.0
        if self._follows:
            # Two threads, so that changes go on arriving while a generation is checked.
            _repeat(self.poll, _CHANGES_EVERY)
            _repeat(self._watch, _GENERATIONS_EVERY)

    def restart_after_fork(self) -> None:
        if self._applying.locked():  # by a thread that the child does not have
            self.replica.start_again()
        self._start()

    def snapshot(self) -> AnySnapshot:
        if time.perf_counter() > self.due:
            self.poll()
        return self.replica.snapshot

    def snapshot_of(self, origin: str, sequence: int) -> AnySnapshot:
        """The snapshot of the build `origin`, with the log read at least to this sequence number.

        For a shard on Ray. The worker that asks may have seen a newer build or change than the
        shard has, or may still be on the build before.
        """
        for _ in range(2):
            for replica in filter(None, (self.replica, self._earlier)):
                if replica.generation.origin == origin:
                    if replica.sequence < sequence:
                        with self._applying:
                            replica.catch_up()
                    return replica.snapshot
            self._switch()
        raise IndexFileError(f"the build {origin} is not in {self.path}")

    def describe(self) -> dict[str, Any]:
        return describe(self.snapshot(), self.replica.pending)

    def poll(self) -> None:
        """Take in what others have changed. If the log fails, the last snapshot stays in use."""
        if not self._applying.acquire(blocking=False):
            return
        wait = _CHANGES_EVERY
        try:
            self.replica.catch_up()
            self.log_failure = None
        except OffersetError as error:
            if self.log_failure is None:
                logger.error("changes cannot be read", extra={"reason": str(error)})
                self.observe("log_failed")
            self.log_failure, wait = str(error), 1
        finally:
            self._applying.release()
        if not self._follows:
            self.due = time.perf_counter() + wait
        elif self.log_failure:
            time.sleep(_CHANGES_EVERY * 10)

    def refresh(self) -> None:
        self._switch()
        with self._applying:
            self.replica.catch_up()

    def write(self, prepare: Callable[[AnySnapshot], Sequence[Change]]) -> AnySnapshot:
        """Log and apply the changes that `prepare` makes for the latest catalog.

        Generations are published under the same lock, so no change goes to a replaced build.
        """
        with self.log.locked():
            origin = self.leave_replaced_build()
            with self._applying:
                replica = self.replica
                # A switch that began before a rollback may have ended just now.
                if replica.generation.origin != origin:
                    raise ChangeLogError("the generation is being switched; no change was made")
                replica.catch_up()
                if changes := prepare(replica.snapshot):
                    self.log.append(replica.generation.lineage, replica.sequence + 1, changes)
                    replica.apply(LogEntry(replica.sequence + 1, list(changes)))
                return replica.snapshot

    def leave_replaced_build(self) -> str:
        """Switch generations if a write would otherwise be lost. Returns the current origin."""
        own = current = self.replica.generation
        try:
            if (version := current_version(self.path)) != own.version:
                current = read_generation(self.path, version)
                if current.origin != own.origin or current.manifest.folded < own.manifest.folded:
                    self._switch()
        except IndexFileError as error:
            reason = f"the current generation cannot be opened: {error}"
            raise ChangeLogError(f"no change is taken while {reason}") from None
        return current.origin

    def _switch(self) -> None:
        with self._switching:
            if current_version(self.path) == self.replica.generation.version:
                return
            replica = self._open(check_log=False)
            replica.snapshot.warm()
            replica.catch_up()
            with self._applying:
                replica.catch_up()
                # Kept until the lock is free: unmapping it takes a while.
                replaced = self.replica
                is_new_build = replaced.generation.origin != replica.generation.origin
                if self.scope.shard is not None and is_new_build:
                    self._earlier = replaced
                self.replica = replica
        versions = {"version": replica.generation.version, "replaced": replaced.generation.version}
        logger.info("switched generation", extra=versions)
        self.observe("switched")

    def _watch(self) -> None:
        version = "none"
        refused, due, wait = self._retry
        try:
            version = current_version(self.path)
            if version == refused and time.monotonic() < due:
                return
            self._switch()
            self.refused, self._retry = None, ("", 0, 0)
        except OffersetError as error:
            if version != refused:
                logger.error("refused generation", extra={"version": version, "reason": str(error)})
                self.observe("refused")
            # It is tried again, since its files may still be arriving.
            wait = min(2 * wait, _LONGEST_RETRY) if version == refused else 0.5
            self.refused, self._retry = str(error), (version, time.monotonic() + wait, wait)


def _repeat(method: Callable[[], None], seconds: float) -> None:
    """In a thread, for as long as the method's object is in use."""
    reference = weakref.WeakMethod(method)

    def step() -> bool:
        alive = reference()
        try:
            if alive:
                alive()
        except Exception:
            logger.exception("following the index failed")
            time.sleep(1)
        return alive is not None

    def run() -> None:
        while step():
            time.sleep(seconds)

    threading.Thread(target=run, name="offerset-follow", daemon=True).start()


def _after_fork() -> None:
    for index in _OPEN:
        index.restart_after_fork()


_OPEN: weakref.WeakSet[OpenIndex] = weakref.WeakSet()
os.register_at_fork(after_in_child=_after_fork)
