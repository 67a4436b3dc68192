"""POST /recommend and /recommend/batch."""

from functools import partial

from fastapi import FastAPI, Request, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from . import errors, schemas
from .offers import PARSED, OfferService
from .worker import Worker


def add(app: FastAPI, worker: Worker, offers: OfferService) -> None:
    ids = worker.example_ids()
    examples = {
        "Item ids": {"history": ids, "k": 5},
        "An embedding and ids, weighted": {
            "history": [worker.example_embedding(), *ids],
            "weights": [2] + [1] * len(ids),
        },
        "A new user": {"history": []},
    }

    @app.post(
        "/recommend",
        response_model=schemas.OfferReply,
        responses=errors.documented(413, 422, 503),
        openapi_extra=schemas.documented_body(schemas.RecommendRequest, examples),
    )
    async def recommend(request: Request) -> Response:
        """The offer for one user."""
        return await worker.answer("/recommend", request, offers.recommend)

    @app.post(
        "/recommend/batch",
        response_model=schemas.BatchReply,
        responses=errors.documented(413, 422, 503),
        openapi_extra=schemas.documented_body(
            schemas.BatchRequest, {"Three users": {"requests": list(examples.values())}}
        ),
    )
    async def recommend_batch(request: Request) -> Response:
        """An offer or an error for each request, in order."""
        return await worker.answer("/recommend/batch", request, offers.batch)


def with_shortcut(app: ASGIApp, worker: Worker, offers: OfferService) -> ASGIApp:
    """Takes POST /recommend past FastAPI's layers, which cost more than the search."""

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("path") != "/recommend" or scope["method"] != "POST":
            return await app(scope, receive, send)
        try:
            work = partial(offers.recommend, parsed=scope.get(PARSED))
            reply = await worker.json("/recommend", scope, receive, work)
        except Exception as error:
            return await errors.reply(error, worker.metrics)(scope, receive, send)
        headers = [(b"content-length", b"%d" % len(reply)), (b"content-type", b"application/json")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        return await send({"type": "http.response.body", "body": reply})

    return route
