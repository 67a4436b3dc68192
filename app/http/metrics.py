"""Prometheus metrics. Each worker counts in files of its own, and a scrape adds them all up.

PROMETHEUS_MULTIPROC_DIR must name their folder before this module is imported.
"""

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from offerset import Offer

ROUTES = ("/recommend", "/recommend/batch")
_SEARCH_STAGES = ("cells", "tree", "scan", "greedy")
_SECONDS = (50e-6, 1e-4, 25e-5, 5e-4, 1e-3, 25e-4, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Metrics:
    def __init__(self, latency_target_ms: float) -> None:
        self._target = latency_target_ms / 1e3
        requests = _histogram("request_seconds", "Time to answer a request", _SECONDS, "route")
        stages = _histogram("stage_seconds", "Time in each stage of a request", _SECONDS, "stage")
        slow = _counter("slow_requests", "Requests slower than latency_target_ms", "route")
        self._requests = {route: requests.labels(route) for route in ROUTES}
        self._slow = {route: slow.labels(route) for route in ROUTES}
        self._search = [stages.labels(stage) for stage in _SEARCH_STAGES]
        self.parse, self.reply = stages.labels("parse"), stages.labels("reply")
        self._candidates = _histogram(
            "candidates", "Items scored for an offer", tuple(250 * 2**i for i in range(14))
        )
        self._conversion = _histogram(
            "conversion",
            "The model's conversion of an offer",
            (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 1),
        )
        self._degraded = _counter("degraded", "Offers that the budget cut short")
        self._errors = _counter("errors", "Errors, a batch's entries included", "status")
        for status in (413, 422, 500):
            self._errors.labels(status)

    def request(self, route: str, seconds: float) -> None:
        self._requests[route].observe(seconds)
        if seconds > self._target:
            self._slow[route].inc()

    def offer(self, offer: Offer) -> None:
        for stage, seconds in zip(self._search, offer._answer.seconds, strict=True):
            if seconds:
                stage.observe(seconds)
        self._candidates.observe(offer.candidates)
        if offer.conversion is not None:
            self._conversion.observe(offer.conversion)
        if offer.degraded:
            self._degraded.inc()

    def error(self, status: int) -> None:
        self._errors.labels(status).inc()


def scrape() -> bytes:
    registry = CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry)


def _histogram(name: str, text: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
    return Histogram(f"offerset_{name}", text, labels, buckets=buckets, registry=None)


def _counter(name: str, text: str, *labels: str) -> Counter:
    return Counter(f"offerset_{name}", text, labels, registry=None)
