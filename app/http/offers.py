"""Turns request bodies into offers, and keeps heavy work off the event loop."""

import math
from time import perf_counter
from typing import Any

from offerset import InputError, Offer
from offerset._events import events_are_off
from offerset._model import Request, json_of

from . import limits
from .admission import Lane
from .body import parse_json, parse_request
from .errors import error_json
from .schemas import BatchRequest, RecommendRequest, checked
from .worker import Worker

# Handing a request to a thread costs more than a usual search, so those run on the event loop.
_LIGHT_BYTES = 1 << 17
_LIGHT_SLOTS = 1000  # history entries × k
_LIGHT_WORK = 3e8  # candidates × dimensions × history entries: about 3 ms
_FIELDS = frozenset(Request.FIELDS)
PARSED = "offerset.request"  # a key of the scope, if the body has been read already


class OfferService:
    def __init__(self, worker: Worker) -> None:
        self._index = worker.index
        self._settings, self._metrics, self._audit = worker.settings, worker.metrics, worker.audit
        self._tracker = worker.tracker
        self._is_remote = self._index.scope.remote is not None
        self._has_own_mode = worker.settings.mode != Request.FIELDS["mode"].default
        self.most_at_once = (
            0 if self._is_remote else min(_LIGHT_BYTES, worker.settings.max_body_bytes)
        )
        self._small, self._large = worker.admission.small, worker.admission.large

    async def recommend(self, body: bytes, parsed: Request | None = None) -> bytes:
        if len(body) > _LIGHT_BYTES:
            return await self._large.run(lambda: self._answer(self._parse(body)))
        request = parsed or self._parse(body)
        lane = self.lane_for(request)
        return await lane.run(self._answer, request) if lane else self._answer(request)

    def lane_for(self, request: Request) -> Lane | None:
        """None if the event loop itself is to answer."""
        entries = len(request.history) or 1
        if request.reads_widely or entries * (request.k if request.k > 10 else 10) > _LIGHT_SLOTS:
            return self._large
        # What a rule costs depends on the catalog: at worst, a scan of all that it allows.
        ruled = request.has_rules and (
            request.filter
            or request.exclude_same
            or request.max_per
            or request.dislikes
            or request.objective == "revenue"
        )
        manifest = self._index.replica.generation.manifest
        planned = manifest.lss_quality
        if request.mode == "fast":
            planned = manifest.outside_quality or manifest.quality
        work = entries * (planned.mean_candidates if planned else math.inf) * manifest.dimension
        waits = self._is_remote or (request.user is not None and not request.has_events)
        return self._small if ruled or work > _LIGHT_WORK or waits else None

    async def batch(self, body: bytes) -> bytes:
        return await self._large.run(self._answer_all, body)

    def read(self, body: bytes) -> Request:
        dimension = self._index.replica.generation.manifest.dimension
        return self._checked(parse_request(body, self._settings, dimension))

    def _parse(self, body: bytes) -> Request:
        started = perf_counter()
        request = self.read(body)
        self._metrics.parse(perf_counter() - started)
        return request

    def _checked(self, value: Any) -> Request:
        if type(value) is not dict or not _FIELDS.issuperset(value):
            checked(RecommendRequest, value)  # to word the error
        if self._has_own_mode:
            value.setdefault("mode", self._settings.mode)
        request = Request(**value)
        dimension = self._index.replica.generation.manifest.dimension
        limits.check_request(self._settings, request, dimension)
        if request.user is None:
            return request
        if self._tracker is None:
            raise events_are_off("user")
        # A local store is quick, and the history's length decides where the request runs.
        return request if self._tracker.store().is_remote else self._tracker.with_events(request)

    def _answer(self, request: Request) -> bytes:
        return self.reply_with(self.offer_for(request))

    def offer_for(self, request: Request) -> Offer:
        if request.budget_ms is None and self._settings.budget_ms is not None:
            request = request.replaced(budget_ms=self._settings.budget_ms)
        snapshot = self._index.snapshot()
        if self._tracker:
            request, offer = self._tracker.recommend(snapshot, request)
        else:
            offer = snapshot.recommend(request)
        if self._audit.wanted and (offer.arm or "offerset").startswith("offerset"):
            self._audit.take(snapshot, request, offer)
        return offer

    def reply_with(self, offer: Offer) -> bytes:
        started = perf_counter()
        reply = json_of(offer)
        self._metrics.reply(perf_counter() - started)
        self._metrics.offer(offer)
        return reply

    def _answer_all(self, body: bytes) -> bytes:
        entries = checked(BatchRequest, parse_json(body, self._settings)).requests
        limits.require(self._settings, "max_batch", len(entries), "requests", "requests")
        sizes = [entry.get("k", 10) for entry in entries if isinstance(entry, dict)]
        slots = sum(
            int(k) for k in sizes if isinstance(k, int | float) and 0 < k <= self._settings.max_k
        )
        limits.require(self._settings, "max_batch_slots", slots, "for the sum of k", "requests")
        results = []
        for entry in entries:
            try:
                results.append(self._answer(self._checked(entry)))
            except InputError as error:
                self._metrics.error(422)
                results.append(error_json(error.message, error.field))
        return b'{"results":[' + b",".join(results) + b"]}"
