"""What the routes of one server process share."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope

from offerset import Recommender
from offerset._events import Tracker
from offerset._serving import OpenIndex

from ..monitoring import Audit, Metrics
from ..settings import Settings
from .admission import Admission


@dataclass(frozen=True)
class Worker:
    index: OpenIndex
    recommender: Recommender  # of that index; its offers are not recorded
    settings: Settings
    metrics: Metrics
    admission: Admission
    audit: Audit
    tracker: Tracker | None  # with events on

    async def json(
        self, route: str, scope: Scope, receive: Receive, work: Callable[[bytes], Awaitable[bytes]]
    ) -> bytes:
        """Reads the body, and times `work`, which turns it into JSON."""
        body = await self.admission.read_body(scope, receive)
        started = perf_counter()
        try:
            return await work(body)
        finally:
            self.admission.release(len(body))
            self.metrics.request(route, perf_counter() - started)

    async def answer(
        self, route: str, request: Request, work: Callable[[bytes], Awaitable[bytes]]
    ) -> Response:
        reply = await self.json(route, request.scope, request.receive, work)
        return Response(reply, media_type="application/json")

    async def answer_in_thread(
        self, route: str, request: Request, work: Callable[[bytes], bytes]
    ) -> Response:
        """The same for slow work, which must stay off the event loop."""
        return await self.answer(route, request, partial(self.admission.large.run, work))

    def example_ids(self) -> list[str]:
        """For the API reference, which anyone can read. So with a key they are not real."""
        if self.settings.api_key:
            return ["318", "296"]
        return self.recommender.recommend(self.recommender.recommend([], k=1).ids, k=3).ids

    def example_embedding(self) -> list[float]:
        return [1.0] + [0.0] * (int(self.recommender.describe()["dimension"]) - 1)
