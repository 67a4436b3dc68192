"""The FastAPI application."""

from collections.abc import Awaitable, Callable
from importlib.metadata import version
from time import perf_counter
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from offerset import InputError, Recommender

from ..settings import Settings
from . import schemas
from .body import read_body
from .metrics import Metrics, scrape
from .service import Service, error_body

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"
_ERRORS: dict[int | str, dict[str, Any]] = {
    413: {"model": schemas.ErrorReply, "description": "The body is too large"},
    422: {"model": schemas.ErrorReply, "description": "A field is not valid"},
}


def create_app(recommender: Recommender, settings: Settings) -> FastAPI:
    app = FastAPI(
        title="offerset",
        summary="The set of items that a user is most likely to choose from.",
        version=version("offerset"),
        redoc_url=None,
    )
    metrics = Metrics(settings.latency_target_ms)
    _add_offer_routes(app, recommender, settings, metrics)
    _add_status_routes(app, recommender)
    _add_error_replies(app, metrics)
    return app


def _add_offer_routes(
    app: FastAPI, recommender: Recommender, settings: Settings, metrics: Metrics
) -> None:
    service = Service(recommender, settings, metrics)
    # Examples that work on this index. Asking for them also warms the search.
    ids = recommender.recommend(recommender.recommend([], k=1).ids, k=3).ids
    embedding = [1.0] + [0.0] * (recommender.describe()["dimension"] - 1)
    examples = {
        "Item ids": {"history": ids, "k": 5},
        "An embedding and ids, weighted": {
            "history": [embedding, *ids],
            "weights": [2] + [1] * len(ids),
        },
        "A new user": {"history": []},
    }

    async def answer(
        route: str, request: Request, work: Callable[[bytes], Awaitable[bytes]]
    ) -> Response:
        body = await read_body(request, settings.max_body_bytes)
        started = perf_counter()
        try:
            return Response(await work(body), media_type="application/json")
        finally:
            metrics.request(route, perf_counter() - started)

    @app.post(
        "/recommend",
        response_model=schemas.OfferReply,
        responses=_ERRORS,
        openapi_extra=schemas.documented_body(schemas.RecommendRequest, examples),
    )
    async def recommend(request: Request) -> Response:
        """The offer for one user."""
        return await answer("/recommend", request, service.recommend)

    @app.post(
        "/recommend/batch",
        response_model=schemas.BatchReply,
        responses=_ERRORS,
        openapi_extra=schemas.documented_body(
            schemas.BatchRequest, {"Three users": {"requests": list(examples.values())}}
        ),
    )
    async def recommend_batch(request: Request) -> Response:
        """An offer or an error for each request, in order."""
        return await answer("/recommend/batch", request, service.batch)


def _add_status_routes(app: FastAPI, recommender: Recommender) -> None:
    @app.get("/health")
    async def health() -> dict[str, str]:
        """The process lives."""
        return {"status": "ok"}

    @app.get("/ready")
    async def ready() -> dict[str, str]:
        """An index is loaded and warm. A worker takes no connection before that."""
        return {"status": "ready", "index_version": recommender.describe()["version"]}

    @app.get("/index")
    async def index() -> dict[str, Any]:
        """The index's size, model, plan and measured quality."""
        return recommender.describe()

    @app.get("/metrics", response_class=PlainTextResponse)
    def metrics() -> Response:
        """Prometheus metrics, summed over all workers."""
        return Response(scrape(), media_type=_PROMETHEUS_TEXT)


def _add_error_replies(app: FastAPI, metrics: Metrics) -> None:
    async def reply(request: Request, error: Exception) -> Response:
        headers = None
        if isinstance(error, InputError):
            status, body = 422, error_body(error.message, error.field)
        elif isinstance(error, HTTPException):
            status, body, headers = error.status_code, error_body(error.detail), error.headers
        elif isinstance(error, ClientDisconnect):
            status, body = 400, error_body("the client left before the body was complete")
        else:
            status, body = 500, error_body("the server failed; its log has the cause")
        metrics.error(status)
        return JSONResponse(body, status, headers)

    for kind in (InputError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, reply)
