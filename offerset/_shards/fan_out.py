"""One request to a sharded index, in three steps.

1. The history's ids become vectors, from the shards' mapped files. A user model is applied once.
2. Every shard searches with those vectors, and returns its best candidates.
3. Greedy chooses the offer from the union of those.
"""

from collections.abc import Callable, Iterable, Mapping
from time import perf_counter
from typing import Any

import numpy as np
from msgspec.structs import replace

from .._model import Entries, Offer, Request, ResolvedEntries, answer_of
from .._search import (
    Listing,
    Snapshot,
    find_rows,
    not_in_catalog,
    skipped_ids,
    unknown_ids,
    with_barred_values,
    with_types,
)
from .._store import by_shard
from .entries import ShardedRows
from .shard import ShardAnswer, ShardQuery
from .union import CandidateUnion

# Has each shard search for its query. One that does not answer is left out.
Ask = Callable[[list[ShardQuery]], list[ShardAnswer]]

_SMALLEST_GAIN = 1e-300
_FEW_OF_THE_BEST = Listing()


class FanOut:
    """`in_turn` says that the shards run one after another."""

    def __init__(
        self, shards: list[Snapshot], union: CandidateUnion, ask: Ask, in_turn: bool
    ) -> None:
        self._rows, self._count, self._union = ShardedRows(shards), len(shards), union
        self._ask, self._in_turn, self._parts = ask, in_turn, [shard.part for shard in shards]

    def answer(self, request: Request) -> Offer:
        started = perf_counter()
        skipped: dict[str, list[str]] = {"history": [], "only": []}
        request = self._resolved(request, skipped)
        queries = self._queries(request)
        found = self._ask(queries)
        offer = self._choose(found, request)
        if request.mode == "exact" and request.objective == "conversion":
            offer = self._proven(offer, request, queries)
        if request.only:
            unknown = {id_ for each in found for id_ in each.unknown_ids}
            skipped["only"] = [id_ for id_ in request.only if id_ in unknown]
        if any(skipped.values()):
            offer.unknown_ids = skipped_ids(skipped, request.strict)
        offer.took_ms = 1e3 * (perf_counter() - started)
        return offer

    def _choose(self, found: list[ShardAnswer], request: Request) -> Offer:
        offer = self._union.choose(found, request)
        offer.degraded |= len(found) < self._count
        return offer

    def _resolved(self, request: Request, skipped: dict[str, list[str]]) -> Request:
        """The request in a form that every shard can read. Unknown ids go into `skipped`."""
        if request.exclude_same:
            request = with_barred_values(request, self._parts)
        history, rows, skipped["history"] = self._rows.as_vectors(request.history, "history")
        if self._rows.has_user_model and request.types is None:
            request = with_types(request, self._rows.types(rows, history, request))
        exclude = [*(request.exclude or ()), *_ids_in(request.history, request.include_history)]
        if not request.has_rules:
            return request.replaced(history=history, exclude=exclude)
        dislikes = None
        if request.dislikes is not None:
            dislikes, _, skipped["dislikes"] = self._rows.as_vectors(request.dislikes, "dislikes")
            exclude += _ids_in(request.dislikes)
        pinned = request.pinned or []
        if missing := unknown_ids(pinned, find_rows(self._rows, pinned, "pinned")):
            raise not_in_catalog(missing, "pinned")
        return request.replaced(
            history=history, exclude=exclude, dislikes=dislikes, filter=_with_lists(request.filter)
        )

    def _queries(self, request: Request) -> list[ShardQuery]:
        # Without rules, the shards' own offers hold nearly all that the union would pick.
        listing = _FEW_OF_THE_BEST if request.has_rules else None
        needed = self._union.needed_attributes(request)
        common: dict[str, Any] = {}
        if request.strict or request.attributes is not None:
            common = {"strict": False, "attributes": None}
        # An objective written in Python runs here, on all that the shards score for conversion.
        if not isinstance(request.objective, str):
            common["objective"], listing = "conversion", Listing(every_candidate=True)
        if self._in_turn and request.budget_ms is not None:
            common["budget_ms"] = request.budget_ms / self._count
        # A shard ignores the excluded ids of the others, so only a long list is worth dividing.
        divided = ["exclude"] * (len(request.exclude or ()) > 32)
        if request.has_rules:
            divided += [name for name in ("only", "pinned") if getattr(request, name) is not None]
        if not divided:
            own = request.replaced(**common) if common else request
            return [ShardQuery(own, listing, needed)] * self._count
        parts = zip(*(by_shard(getattr(request, n), self._count) for n in divided), strict=True)
        fields = (dict(zip(divided, lists, strict=True)) for lists in parts)
        return [ShardQuery(request.replaced(**common, **own), listing, needed) for own in fields]

    def _proven(self, offer: Offer, request: Request, queries: list[ShardQuery]) -> Offer:
        """The offer that greedy over the whole catalog would make.

        No item adds more to an offer than it would to an empty one. So it is enough to fetch every
        item that could, alone, beat the weakest pick, until that pick stops getting weaker.
        """
        fetched = np.inf
        while (figures := answer_of(offer).figures) and not offer.degraded:
            gains = figures.gains[len(request.pinned or ()) :]
            least = min((gain for gain in gains if gain > _SMALLEST_GAIN), default=np.inf)
            if least >= fetched:
                break
            fetched = 0.99 * least
            listing = Listing(least_gain=fetched)
            answers = self._ask([replace(query, listing=listing) for query in queries])
            if len(answers) < self._count:
                offer.degraded = True
            else:
                offer = self._choose(answers, request)
        return offer


def _ids_in(entries: Entries | ResolvedEntries, allowed: bool = False) -> list[str]:
    """Those to exclude."""
    if allowed or not isinstance(entries, Entries) or not isinstance(entries.values, list):
        return []
    return entries.values if entries.only_ids else [x for x in entries.values if type(x) is str]


def _with_lists(value: Any, depth: int = 0) -> Any:
    """A filter with lists in place of iterators, which the first shard would use up."""
    if value is None or isinstance(value, str | bytes | set | np.ndarray) or depth > 200:
        return value
    if isinstance(value, Mapping):
        return {key: _with_lists(each, depth + 1) for key, each in value.items()}
    return (
        [_with_lists(each, depth + 1) for each in value] if isinstance(value, Iterable) else value
    )
