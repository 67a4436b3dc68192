"""An open index with its events on."""

import logging
import os
import random
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from .._live import GroupCommit
from .._model import Entries, InputError, Offer, OffersetError, Request, stored_id
from .._serving import OpenIndex, repeat
from .._shards import AnySnapshot
from .experiment import Experiment, rival_offer
from .opening import open_store
from .recorder import Made, Recorder
from .records import Event, offer_id_at, read_events
from .store import EventStore

RETENTION_DAYS = 400
MOST_EVENTS = 10_000  # of a user, in a request
_EXPIRY_EVERY, _REST_AFTER_FAILURE = 600, 5  # seconds

logger = logging.getLogger("offerset")
_random = random.SystemRandom()


def events_are_off(field: str) -> InputError:
    return InputError("this needs events, which are off; see the setting `events`", field)


class Tracker:
    def __init__(
        self, index: OpenIndex, retention_days: float, experiment: Experiment | None
    ) -> None:
        self._index, self._experiment = index, experiment
        self._retention_ns = int(retention_days * 86_400e9)
        self._opening, self._location = threading.Lock(), index.location
        self._store = open_store(index.location.folder, index.log_address)
        self.count: Callable[[str, int], None] = lambda event, number: None  # for a server
        self._recorder = Recorder(self.store, lambda event, number: self.count(event, number))
        self._writes = {os.getpid(): GroupCommit[list[Event], int]()}
        self._retry = 0.0  # when to read again, after a failure
        repeat(self._expire, min(_EXPIRY_EVERY, max(1, retention_days * 86_400 / 10)))

    def store(self) -> EventStore:
        """That of the folder which the index's path leads to."""
        if self._location is not self._index.location:
            with self._opening:
                location = self._index.location
                if not (self._store.is_remote or self._location.has_folder_of(location)):
                    self._store = open_store(location.folder, None)
                self._location = location
        return self._store

    def _store_to_write(self) -> EventStore:
        if not self._index.location.is_under(self._index.path):
            self._index.leave_replaced_build()
        return self.store()

    def add_events(self, given: Any) -> int:
        events = read_events(given, time.time())
        return self._writes.setdefault(os.getpid(), GroupCommit()).submit(events, self._commit)

    def _commit(self, waiting: list[tuple[list[Event], Future[int]]]) -> None:
        counts = self._store_to_write().add([events for events, _ in waiting])
        for (_, outcome), count in zip(waiting, counts, strict=True):
            outcome.set_result(count)

    def get_user(self, user: Any) -> dict[str, Any]:
        id_ = stored_id(user, "id")
        return {"id": id_, "events": [event.as_dict() for event in self.store().events_of(id_)]}

    def delete_user(self, user: Any) -> None:
        self._store_to_write().erase(stored_id(user, "id"))

    def with_events(self, request: Request) -> Request:
        """With the user's items before its history. If the store fails, it comes back as it is."""
        if request.user is None or request.has_events or time.monotonic() < self._retry:
            return request
        try:
            items = self.store().items_of(request.user, MOST_EVENTS)
        except OffersetError as error:
            logger.error("events cannot be read", extra={"reason": str(error)})
            self._retry = time.monotonic() + _REST_AFTER_FAILURE
            return request
        if request.strict:  # which is for the caller's own ids
            priors = self._index.snapshot().priors(items)
            items = [id_ for id_, prior in zip(items, priors, strict=True) if prior is not None]
        own = request.history
        assert isinstance(own, Entries)
        history = Entries([*items, *own.values], own.only_ids)
        return request.replaced(history=history, has_events=True)

    def recommend(self, snapshot: AnySnapshot, request: Request) -> tuple[Request, Offer]:
        """Also returns the request with its events."""
        offer_id = f"{offer_id_at(time.time_ns())}{_random.getrandbits(32):08x}"
        request, arm, title = self.with_events(request), None, None
        if self._experiment and request.user is not None:
            arm, title = self._experiment.arm_of(request.user), self._experiment.title
        if arm is None or arm.startswith("offerset"):
            offer = snapshot.recommend(request)
        else:
            offer = rival_offer(snapshot, request, arm)
        offer.offer_id, offer.arm = offer_id, arm
        offer.degraded |= request.user is not None and not request.has_events
        made = Made(offer_id, title, arm, offer.conversion, offer.ids.copy(), request, snapshot)
        self._recorder.add(made)
        return request, offer

    def flush(self) -> None:
        self._recorder.flush()

    def _expire(self) -> None:
        with suppress(OffersetError):  # writes and reads report it
            self.store().expire(max(0, time.time_ns() - self._retention_ns))
