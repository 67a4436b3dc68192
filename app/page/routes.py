"""The page's files, and what its script asks for."""

from collections.abc import Awaitable, Callable
from pathlib import Path

import msgspec
from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from offerset import InputError, Recommender
from offerset._model import Request as OfferRequest
from offerset._offers import Pipeline

from . import browsing
from .comparing import compare
from .results import RecentResults

_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def add_page(
    app: FastAPI,
    pipeline: Pipeline,
    read_request: Callable[[bytes], OfferRequest],
    in_thread: Callable[[Request, Callable[[bytes], bytes]], Awaitable[Response]],
) -> None:
    """The server lends two functions: one checks a body, and one answers off the event loop."""
    folder, shop = Path(__file__).with_name("static"), Recommender(pipeline)
    files = {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix in _TYPES}

    def file(name: str) -> Response:
        if name not in files:
            raise HTTPException(404)
        return Response(files[name], headers=_HEADERS, media_type=_TYPES[Path(name).suffix])

    async def answer(request: Request, work: Callable[[bytes], object]) -> Response:
        return await in_thread(request, lambda body: msgspec.json.encode(work(body)))

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return file("index.html")

    @app.get("/ui/static/{name}", include_in_schema=False)
    async def static(name: str) -> Response:
        return file(name)

    @app.get("/ui/search", include_in_schema=False)
    async def search(request: Request, q: str = "") -> Response:
        return await answer(request, lambda _: browsing.search(pipeline, q))

    @app.get("/ui/shopper", include_in_schema=False)
    async def shopper(request: Request, seed: str = "0") -> Response:
        if not (seed.isdecimal() and len(seed) < 20):
            raise InputError("expected a whole number", "seed")
        return await answer(request, lambda _: browsing.sample_shopper(shop, int(seed)))

    @app.post("/ui/compare", include_in_schema=False)
    async def comparison(request: Request) -> Response:
        return await answer(request, lambda body: compare(pipeline, read_request(body)))

    if pipeline.tracker:
        recent = RecentResults(pipeline.tracker)

        @app.get("/ui/results", include_in_schema=False)
        async def results(request: Request) -> Response:
            return await answer(request, lambda _: recent.sections())
