"""Puts the routes together, behind the gate."""

from importlib.metadata import version

from fastapi import FastAPI
from starlette.types import ASGIApp

from offerset import Recommender

from ..settings import Settings
from . import errors, item_routes, offer_routes, status_routes
from .admission import Admission
from .gate import Gate
from .metrics import Metrics
from .worker import Worker


def create_app(recommender: Recommender, settings: Settings) -> ASGIApp:
    app = FastAPI(
        title="offerset",
        summary="The set of items that a user is most likely to choose from.",
        version=version("offerset"),
        redoc_url=None,
        redirect_slashes=False,
    )
    metrics = Metrics(settings.latency_target_ms)
    recommender._follower.observe = metrics.event
    recommender._follower.snapshot().warm()
    worker = Worker(recommender, settings, metrics, Admission(settings))
    offer_routes.add(app, worker)
    item_routes.add(app, worker)
    status_routes.add(app, worker)
    errors.add_replies(app, metrics)
    document = app.openapi()
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{}, {"key": []}]
    return Gate(app, settings, metrics)
