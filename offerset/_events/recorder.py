"""Stores the records of offers in the background. A request never waits for it."""

import atexit
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model import OffersetError, Request
from .._shards import AnySnapshot, ShardedRows
from .records import COSINE_STEPS, OfferRecord, Shown
from .store import EventStore

_MOST_WAITING = 200_000  # history entries and offered items, with 50 more for each offer
_AT_ONCE, _GATHERING_SECONDS = 500, 0.05
_MOST_TYPES = 64

logger = logging.getLogger("offerset")


class Made(NamedTuple):
    """An offer, as it waits."""

    id: str
    experiment: str | None
    arm: str | None
    conversion: float | None
    ids: list[str]
    request: Request
    snapshot: AnySnapshot

    @property
    def size(self) -> int:
        is_ids = getattr(self.request.history, "only_ids", False)
        return 50 + len(self.ids) + len(self.request.history) * (1 if is_ids else 20)


class Recorder:
    """Its thread runs only while records wait."""

    def __init__(self, store: Callable[[], EventStore], count: Callable[[str, int], None]) -> None:
        self._store, self._count = store, count
        self._start()

    def _start(self) -> None:
        self._waiting: deque[Made] = deque()
        self._size, self._lock, self._process = 0, threading.Lock(), os.getpid()
        self._thread: threading.Thread | None = None

    def add(self, made: Made) -> None:
        if self._process != os.getpid():
            self._start()
        with self._lock:
            if self._size > _MOST_WAITING:
                return self._count("record_dropped", 1)
            self._waiting.append(made)
            self._size += made.size
            if self._thread is None:
                self._thread = threading.Thread(
                    target=self._run, name="offerset-records", daemon=True
                )
                self._thread.start()
                atexit.register(self.flush)
        return None

    def flush(self) -> None:
        """Waits for the records that wait now, for some seconds at most."""
        if thread := self._thread:
            thread.join(10)

    def _run(self) -> None:
        while True:
            if len(self._waiting) < _AT_ONCE:
                time.sleep(_GATHERING_SECONDS)
            with self._lock:
                if not self._waiting:
                    self._thread = None
                    return atexit.unregister(self.flush)
                some = [self._waiting.popleft() for _ in range(min(_AT_ONCE, len(self._waiting)))]
                self._size -= sum(made.size for made in some)
            self._store_all(some)

    def _store_all(self, some: list[Made]) -> None:
        try:
            self._store().record(list(map(_record_of, some)))
            self._count("record_stored", len(some))
        except Exception as error:
            is_known = isinstance(error, OffersetError)
            logger.error("offers not recorded", extra={"reason": str(error)}, exc_info=not is_known)
            self._count("record_dropped", len(some))
            time.sleep(1)


def _record_of(made: Made) -> OfferRecord:
    rows, request = ShardedRows(made.snapshot.shards), made.request
    offered = rows.find(made.ids)
    types, weights = rows.mixture(request)
    if len(weights) > _MOST_TYPES:  # evenly spaced by weight
        chosen = np.cumsum(weights).searchsorted((np.arange(_MOST_TYPES) + 0.5) / _MOST_TYPES)
        types, weights = types[chosen], np.full(_MOST_TYPES, 1 / _MOST_TYPES)
    cosines = np.rint(COSINE_STEPS * np.clip(rows[offered] @ types.T, -1, 1)).astype("<i2")
    priors = [prior or 0.0 for prior in made.snapshot.priors(made.ids)]
    shown = Shown(made.ids, rows.prices(offered), priors, weights.tolist(), cosines.tobytes())
    return OfferRecord(made.id, request.user, made.experiment, made.arm, made.conversion, shown)
