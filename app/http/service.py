"""Turns request bodies into reply bodies, and keeps heavy work off the event loop."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter
from typing import Any

import msgspec

from offerset import InputError, Recommender

from ..settings import Settings
from .body import parse_json
from .metrics import Metrics
from .schemas import BatchRequest, RecommendRequest, checked

# Handing a request to a thread costs more than a usual search, so those run on the event loop.
_LIGHT_BYTES = 1 << 17
_LIGHT_SLOTS = 1000  # history entries × k
_LIGHT_WORK = 3e8  # candidates × dimensions × history entries: about 3 ms
_THREADS = 4


def error_body(message: str, field: str | None = None) -> dict[str, Any]:
    return {"error": {"field": field, "message": message}}


class Service:
    def __init__(self, recommender: Recommender, settings: Settings, metrics: Metrics) -> None:
        self._recommender = recommender
        self._budget_ms = settings.budget_ms
        self._metrics = metrics
        # Two pools, so that small requests never queue behind large ones.
        self._small, self._large = (ThreadPoolExecutor(_THREADS, "offerset") for _ in range(2))
        manifest = recommender._manifest
        self._work_per_entry = manifest.quality.mean_candidates * manifest.dimension

    async def recommend(self, body: bytes) -> bytes:
        run = asyncio.get_running_loop().run_in_executor
        if len(body) > _LIGHT_BYTES:
            return await run(self._large, lambda: self._answer(self._parse(body)))
        request = self._parse(body)
        entries = max(1, len(request.history))
        if request.mode != "fast" or entries * max(10, request.k) > _LIGHT_SLOTS:
            return await run(self._large, self._answer, request)
        # What a rule costs depends on the catalog: at worst, a scan of all that it allows.
        ruled = request.filter or request.max_per or request.dislikes
        if ruled or request.objective == "revenue" or entries * self._work_per_entry > _LIGHT_WORK:
            return await run(self._small, self._answer, request)
        return self._answer(request)

    async def batch(self, body: bytes) -> bytes:
        return await asyncio.get_running_loop().run_in_executor(self._large, self._answer_all, body)

    def _parse(self, body: bytes) -> RecommendRequest:
        started = perf_counter()
        request = checked(RecommendRequest, parse_json(body))
        self._metrics.parse.observe(perf_counter() - started)
        return request

    def _answer(self, request: RecommendRequest) -> bytes:
        fields = vars(request)
        if request.budget_ms is None:
            fields["budget_ms"] = self._budget_ms
        offer = self._recommender.recommend(**fields)
        started = perf_counter()
        reply = msgspec.json.encode(offer.to_dict())
        self._metrics.reply.observe(perf_counter() - started)
        self._metrics.offer(offer)
        return reply

    def _answer_all(self, body: bytes) -> bytes:
        results = []
        for entry in checked(BatchRequest, parse_json(body)).requests:
            try:
                results.append(self._answer(checked(RecommendRequest, entry)))
            except InputError as error:
                self._metrics.error(422)
                results.append(msgspec.json.encode(error_body(error.message, error.field)))
        return b'{"results":[' + b",".join(results) + b"]}"
