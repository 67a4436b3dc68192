"""An open index folder: its replica, which is replaced when the generation is, and its writes."""

import logging
import math
import os
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path

from .._live.log import ChangeLog, Entry
from .._model.errors import ChangeLogError, IndexFileError, OffersetError
from .._shards.snapshot import AnySnapshot
from .._store.changes import Change
from .._store.generation import current_version, open_generation, read_generation
from .replica import Replica, Role

_CHANGES_EVERY, _GENERATIONS_EVERY, _LONGEST_RETRY = 0.02, 0.1, 60  # seconds

logger = logging.getLogger("offerset")


class Follower:
    def __init__(
        self, path: Path, log: ChangeLog, *, verify: bool, follow: bool, role: Role
    ) -> None:
        self.path, self.log, self._verify, self._follows = path, log, verify, follow
        self.role = role
        self.replica = self._open(check_log=verify)
        self._earlier: Replica | None = None
        self.observe: Callable[[str], None] = lambda event: None  # for a server's counters
        self.refused: str | None = None  # why the current generation is not the one in use
        self.log_failure: str | None = None
        self._retry = ("", 0.0, 0.0)  # a refused version, when to try it again, and the last wait
        self._start()
        _FOLLOWERS.add(self)

    def _open(self, *, check_log: bool) -> Replica:
        generation = open_generation(self.path, verify=self._verify, shard=self.role.shard)
        if check_log:
            self.log.verify()
        return Replica(generation, self.log, self.role)

    def _start(self) -> None:
        self._applying, self._switching = threading.Lock(), threading.Lock()
        # Without threads, the next call after this time reads the log first.
        self.due = math.inf if self._follows else 0.0
        if self._follows:
            # Two, so that changes go on arriving while a generation is checked.
            _repeat(self.poll, _CHANGES_EVERY)
            _repeat(self._watch, _GENERATIONS_EVERY)

    def snapshot(self) -> AnySnapshot:
        if time.perf_counter() > self.due:
            self.poll()
        return self.replica.snapshot

    def snapshot_of(self, origin: str, place: int) -> AnySnapshot:
        """For a shard, whose askers may be a build or a change ahead of it, or a build behind."""
        for _ in range(2):
            for replica in filter(None, (self.replica, self._earlier)):
                if replica.generation.origin == origin:
                    if replica.place < place:
                        with self._applying:
                            replica.catch_up()
                    return replica.snapshot
            self._switch()
        raise IndexFileError(f"the build {origin} is not in {self.path}")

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
            origin = self.keep_step()
            with self._applying:
                replica = self.replica
                if replica.generation.origin != origin:  # a switch from before a rollback has ended
                    raise ChangeLogError("the generation is being switched; no change was made")
                replica.catch_up()
                if changes := prepare(replica.snapshot):
                    self.log.append(replica.generation.lineage, replica.place + 1, changes)
                    replica.apply(Entry(replica.place + 1, list(changes)))
                return replica.snapshot

    def keep_step(self) -> str:
        """Leave a build that has been replaced, and return the current one's name."""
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
                if self.role.shard is not None and is_new_build:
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
    for follower in _FOLLOWERS:
        if follower._applying.locked():  # by a thread that the child does not have
            follower.replica.start_again()
        follower._start()


_FOLLOWERS: weakref.WeakSet[Follower] = weakref.WeakSet()
os.register_at_fork(after_in_child=_after_fork)
