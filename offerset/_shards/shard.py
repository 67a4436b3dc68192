"""What one shard is asked, and how it answers. Both may cross the network."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._search.snapshot import Snapshot
from .._store.changes import Put


@dataclass(frozen=True)
class Query:
    fields: dict[str, Any]  # of a request, with other shards' items as vectors
    attributes: list[str]
    every_candidate: bool = False  # all that were scored, and not only the offer and a few more
    least_gain: float = math.inf  # and any item that could add this much to an empty offer


@dataclass(frozen=True)
class Found:
    items: list[Put]
    scored: int
    degraded: bool
    unknown_ids: list[str]
    submodular: bool | None
    stage_seconds: list[float]


def look_up(snapshot: Snapshot, ids: list[str]) -> dict[str, NDArray[np.float32]]:
    """The vectors of those that it has."""
    pairs = zip(ids, snapshot.rows.ids.find(ids), strict=True)
    rows = {id_: row for id_, row in pairs if row >= 0}
    return dict(zip(rows, snapshot.rows.vectors[np.fromiter(rows.values(), np.intp)], strict=True))


def search(snapshot: Snapshot, query: Query) -> Found:
    listing = {"list_candidates": query.every_candidate, "list_above": math.log2(query.least_gain)}
    offer = snapshot.recommend(**query.fields, listing=listing)
    rows = list(dict.fromkeys(offer._answer.rows + offer._answer.listed))
    return Found(
        snapshot.puts(rows, query.attributes),
        *(offer.candidates, offer.degraded, offer.unknown_ids),
        *(offer.submodular, offer._stage_seconds),
    )


Operation = Callable[[Snapshot, Any], Any]
