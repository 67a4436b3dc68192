"""Puts the routes together, behind the gate."""

from functools import partial

from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp

from offerset import Recommender, __version__
from offerset._serving import OpenIndex

from ..monitoring import Audit, Metrics
from ..page import add_page
from ..settings import Settings
from . import errors, item_routes, offer_routes, status_routes
from .admission import Admission
from .gate import Gate
from .memory import trim_soon
from .offers import OfferService
from .worker import Worker


def create_app(index: OpenIndex, settings: Settings) -> ASGIApp:
    app = FastAPIOffline(
        title="offerset",
        summary="The set of items that a user is most likely to choose from.",
        version=__version__,
        redoc_url=None,
        static_url="/ui/reference",
        redirect_slashes=False,
    )
    metrics = Metrics(settings.latency_target_ms)

    def observe(event: str) -> None:
        metrics.event(event)
        if event == "switched":
            trim_soon()

    index.observe = observe
    index.snapshot().warm()
    audit = Audit(settings.audit_share, metrics)
    worker = Worker(index, Recommender(index), settings, metrics, Admission(settings), audit)
    offers = OfferService(worker)
    offer_routes.add(app, worker, offers)
    item_routes.add(app, worker)
    status_routes.add(app, worker)
    add_page(app, index, offers.read, partial(worker.answer_in_thread, "/ui"))
    errors.add_replies(app, metrics)
    document = app.openapi()
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{}, {"key": []}]
    return Gate(offer_routes.with_shortcut(app, worker, offers), worker, offers)
