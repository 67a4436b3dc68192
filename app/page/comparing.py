"""Our offer beside two nearest-neighbour lists, all valued by the index's model."""

from contextlib import suppress
from typing import Any

import numpy as np

from offerset import InputError, Offer, Recommender, UnknownItemError
from offerset._model import Entries, Request, unit_vectors
from offerset._serving import OpenIndex

from .browsing import card, name_attribute

_MOST_ENTRIES, _MOST_SLOTS, _RUNS = 24, 50, 3


def compare(index: OpenIndex, request: Request) -> dict[str, Any]:
    """The lists get the same index, prior and rules. Only what they are asked for differs."""
    if len(request.history) > _MOST_ENTRIES or request.k > _MOST_SLOTS:
        raise InputError(f"the page shows up to {_MOST_ENTRIES} entries and {_MOST_SLOTS} slots")
    shop, items = Recommender(index), {}
    for id_ in request.history.values if isinstance(request.history, Entries) else ():
        with suppress(UnknownItemError):
            item = shop.get_item(id_)
            items[item["id"]] = item
    history, named_by = list(items), name_attribute(shop)
    rules: dict[str, Any] = {"k": request.k, "filter": request.filter, "max_per": request.max_per}
    ours = Request(history, **rules).replaced(objective=request.objective, mode=request.mode)
    offers = {"offerset": _timed(index, ours)}
    if history:
        vectors = np.array([item["embedding"] for item in items.values()])
        mean = vectors.mean(axis=0)
        for name, point in (("mean", mean if mean.any() else vectors[0]), ("last", vectors[-1])):
            # The point is its own type, so that no user model comes between it and its neighbours.
            types, _ = unit_vectors(point[None])
            nearest = Request(types, exclude=history, include_history=True, **rules)
            offers[name] = _timed(index, nearest.replaced(types=types))
    return {
        "history": [card(id_, item["attributes"], named_by) for id_, item in items.items()],
        "sets": {name: _valued(shop, offer, history, named_by) for name, offer in offers.items()},
        "explain": index.snapshot().recommend(ours.replaced(explain=True)).explain,
    }


def _timed(index: OpenIndex, request: Request) -> Offer:
    """The run of median time, so that the first set does not pay for warming the others."""
    runs = [index.snapshot().recommend(request) for _ in range(_RUNS)]
    return sorted(runs, key=lambda offer: offer.took_ms)[_RUNS // 2]


def _valued(
    shop: Recommender, offer: Offer, history: list[str], named_by: str | None
) -> dict[str, Any]:
    def shown_to(entries: list[str]) -> Offer:
        if not offer.ids:
            return offer
        return shop.recommend(entries, pinned=offer.ids, k=len(offer.ids), include_history=True)

    whole = shown_to(history)
    return {
        "items": [
            card(item.id, item.attributes, named_by)
            | {"because": item.because, "probability": item.probability}
            for item in whole.items
        ],
        "conversion": whole.conversion,
        "revenue": whole.revenue,
        "coverage": [shown_to([entry]).conversion for entry in history],
        "took_ms": offer.took_ms,
        "candidates": offer.candidates,
        "degraded": offer.degraded,
    }
