"""What one shard is asked, and how it answers. Both may cross the network."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from .._model import Request, answer_of
from .._search import Listing, Origins, Snapshot, origins_of
from .._store import Attributes

FoundItem = tuple[bytes, bytes | None]  # its embedding and, with a user model, its history vector


class ShardQuery(Struct):
    request: Request  # with its history as vectors, and only this shard's ids in its lists
    listing: Listing
    attributes: list[str]  # those that the union may need


class CandidateValues:
    """The attributes of a shard's candidates. They are read when needed, or when pickled."""

    def __init__(self, attributes: Attributes, rows: list[int], names: list[str]) -> None:
        self._attributes, self._rows, self._names = attributes, rows, names

    def __getitem__(self, name: str) -> list[Any]:
        return self._attributes.values_in(name, self._rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ({name: self[name] for name in self._names},)


class ShardAnswer(Struct):
    ids: list[str]  # its own offer and its listed candidates
    shortlist: bytes  # what greedy needs of them; see native/search/shortlist.h
    values: CandidateValues | dict[str, list[Any]]
    scored: int
    degraded: bool
    unknown_ids: list[str]
    submodular: bool | None
    stage_seconds: list[float]
    origins: Origins | None  # if the request asks


def look_up(snapshot: Snapshot, ids: list[str]) -> dict[str, FoundItem]:
    """Those of the ids that this shard has."""
    entries = snapshot.index.entries(snapshot.rows.ids.find(ids))
    return {id_: entry for id_, entry in zip(ids, entries, strict=True) if entry}


def search_shard(snapshot: Snapshot, query: ShardQuery) -> ShardAnswer:
    offer, ids = snapshot.recommend(query.request, query.listing), snapshot.rows.ids
    answer = answer_of(offer)
    others = answer.listed
    rows = answer.rows + others
    explanation = answer.explanation if query.request.explain else None
    return ShardAnswer(
        offer.ids + ids.texts(others),
        snapshot.index.shortlist(rows),
        CandidateValues(snapshot.attributes, rows, query.attributes),
        offer.candidates,
        offer.degraded,
        offer.unknown_ids,
        offer.submodular,
        answer.seconds,
        origins_of(explanation, ids) if explanation else None,
    )


Operation = Callable[[Snapshot, Any], Any]  # one of the two functions above
