"""Our offer beside two nearest-neighbour lists, all valued by the index's model."""

from collections.abc import Callable
from functools import partial
from typing import Any

from offerset import InputError, Offer, Recommender
from offerset._model import Request
from offerset._offers import Pipeline, baseline_offer, resolve

from .browsing import card, name_attribute

_MOST_ENTRIES, _MOST_SLOTS, _RUNS = 24, 50, 3


def compare(pipeline: Pipeline, request: Request) -> dict[str, Any]:
    """The lists get the same index, prior and rules. A user's stored items are not shown."""
    if len(request.history) > _MOST_ENTRIES or request.k > _MOST_SLOTS:
        raise InputError(f"the page shows up to {_MOST_ENTRIES} entries and {_MOST_SLOTS} slots")
    offer, query, snapshot = pipeline.answer(request.replaced(explain=True))
    named_by = name_attribute(Recommender(pipeline))
    # An id that is given twice has one card, and an unknown one has none.
    cards: dict[str | int, dict[str, Any]] = {}
    entries, places = [], dict[int | None, int]()
    for position, entry in enumerate(request.history.values):
        key = entry if isinstance(entry, str) else position
        if key not in cards:
            if not isinstance(key, str):
                cards[key] = {"id": None, "name": f"Embedding {position + 1}", "attributes": {}}
            elif items := snapshot.items([key]):
                cards[key] = card(key, items[0].attributes, named_by)
            else:
                continue
            entries.append(resolve(snapshot, Request([entry]))[0])
        places[len(query.stored_ids) + position] = list(cards).index(key)

    def shown(offer: Offer, search: Callable[[], Offer]) -> dict[str, Any]:
        # The median time, so that the first set does not pay for warming the others.
        times = sorted([offer.took_ms, *(search().took_ms for _ in range(_RUNS - 1))])
        return {
            "items": [
                card(item.id, item.attributes, named_by)
                | {"because": places.get(item.because), "probability": item.probability}
                for item in offer.items
            ],
            "conversion": offer.conversion,
            "revenue": offer.revenue,
            "coverage": [snapshot.value(entry, offer.ids).conversion for entry in entries],
            "took_ms": times[_RUNS // 2],
            "candidates": offer.candidates,
            "degraded": offer.degraded,
        }

    sets = {"offerset": shown(offer, partial(snapshot.search, query))}
    for kind in ("mean", "last") if offer.conversion is not None else ():
        search = partial(baseline_offer, snapshot, query, kind)
        sets[kind] = shown(search(), search)
    return {"history": list(cards.values()), "sets": sets, "explain": offer.explain}
