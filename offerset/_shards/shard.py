"""What one shard is asked, and how it answers. Both may cross the network."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model import Request, answer_of
from .._search import Listing, Origins, Snapshot, origins_of
from .._store import Put


@dataclass(frozen=True)
class ShardQuery:
    request: Request  # with its history as vectors, and only this shard's ids in its lists
    listing: Listing


@dataclass(frozen=True)
class ShardAnswer:
    items: list[Put]  # its own offer and its listed candidates, with the request's attributes
    scored: int
    degraded: bool
    unknown_ids: list[str]
    submodular: bool | None
    stage_seconds: list[float]
    origins: Origins | None  # if the request asks


class FoundItem(NamedTuple):
    embedding: NDArray[np.float32]
    history_vector: NDArray[np.float32] | None  # with a user model


def look_up(snapshot: Snapshot, ids: list[str]) -> dict[str, FoundItem]:
    """Those of the ids that this shard has."""
    pairs = zip(ids, snapshot.rows.ids.find(ids), strict=True)
    known = {id_: row for id_, row in pairs if row >= 0}
    rows = np.fromiter(known.values(), np.intp)
    embeddings, table = snapshot.rows.vectors[rows], snapshot.history_vectors
    learned = table.of_rows(rows, embeddings) if table else [None] * len(rows)
    return dict(zip(known, map(FoundItem, embeddings, learned), strict=True))


def search_shard(snapshot: Snapshot, query: ShardQuery) -> ShardAnswer:
    offer = snapshot.recommend(query.request, query.listing)
    answer = answer_of(offer)
    return ShardAnswer(
        items=snapshot.puts(
            list(dict.fromkeys(answer.rows + answer.listed)), query.request.attributes
        ),
        scored=offer.candidates,
        degraded=offer.degraded,
        unknown_ids=offer.unknown_ids,
        submodular=offer.submodular,
        stage_seconds=answer.seconds,
        origins=origins_of(answer.explanation, snapshot.rows.ids) if answer.explanation else None,
    )


Operation = Callable[[Snapshot, Any], Any]  # one of the two functions above
