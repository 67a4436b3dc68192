"""Puts the routes together, behind the gate."""

from importlib.metadata import version

from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp

from offerset import Recommender

from ..monitoring.audit import Audit
from ..monitoring.metrics import Metrics
from ..page import routes as page_routes
from ..settings import Settings
from . import errors, item_routes, offer_routes, status_routes
from .admission import Admission
from .gate import Gate
from .memory import trim_soon
from .offers import Offers
from .worker import Worker


def create_app(recommender: Recommender, settings: Settings) -> ASGIApp:
    app = FastAPIOffline(
        title="offerset",
        summary="The set of items that a user is most likely to choose from.",
        version=version("offerset"),
        redoc_url=None,
        static_url="/ui/reference",
        redirect_slashes=False,
    )
    metrics = Metrics(settings.latency_target_ms)

    def observe(event: str) -> None:
        metrics.event(event)
        if event == "switched":
            trim_soon()

    recommender._follower.observe = observe
    recommender._follower.snapshot().warm()
    audit = Audit(settings.audit_share, metrics)
    worker = Worker(recommender, settings, metrics, Admission(settings), audit)
    offers = Offers(worker)
    offer_routes.add(app, worker, offers)
    item_routes.add(app, worker)
    status_routes.add(app, worker)
    page_routes.add(app, worker, offers)
    errors.add_replies(app, metrics)
    document = app.openapi()
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{}, {"key": []}]
    return Gate(offer_routes.with_shortcut(app, worker, offers), settings, metrics)
