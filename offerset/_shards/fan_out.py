"""One request to a sharded index, in three steps.

1. The shards that own the history's ids return their vectors. A user model is applied here, once.
2. Every shard searches with those vectors, and returns its best candidates.
3. Greedy chooses the offer from the union of those.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from .. import _native
from .._model import Entries, Offer, Request, ResolvedEntries, answer_of
from .._search import (
    EntryResolver,
    Listing,
    Snapshot,
    Types,
    find_rows,
    history_vectors_of,
    not_in_catalog,
    skipped_ids,
    types_of,
    unit_entries,
    unknown_ids,
    with_types,
)
from .._store import by_shard, shard_of
from .shard import FoundItem, Operation, ShardAnswer, ShardQuery, look_up, search_shard
from .union import CandidateUnion

# Asks some shards, each with its own argument. One that does not answer is left out.
Ask = Callable[[Operation, dict[int, Any]], dict[int, Any]]

_SMALLEST_GAIN = 1e-300
_FEW_OF_THE_BEST = Listing()


class FanOut:
    """It serves one request. `in_turn` says that the shards run one after another."""

    def __init__(
        self, shards: list[Snapshot], union: CandidateUnion, ask: Ask, in_turn: bool
    ) -> None:
        self._shards, self._count, self._union = shards, len(shards), union
        self._ask, self._in_turn = ask, in_turn
        self._dimension = shards[0].generation.manifest.dimension
        # The items fetched so far. Row 0 is a stand-in, so that the table is never empty.
        nothing = bytes(4 * self._dimension)
        self._items: list[FoundItem] = [(nothing, nothing)]
        self._ids = [""]
        self._silent: set[int] = set()  # shards that did not answer

    def answer(self, request: Request) -> Offer:
        started = perf_counter()
        skipped: dict[str, list[str]] = {"history": [], "only": []}
        request = self._resolved(request, skipped)
        queries = self._queries(request)
        found: list[ShardAnswer] = list(self._ask_live(search_shard, queries).values())
        offer = self._union.choose(found, request)
        if request.mode == "exact" and request.objective == "conversion":
            offer = self._proven(offer, request, queries, found)
        if request.only:
            unknown = {id_ for each in found for id_ in each.unknown_ids}
            skipped["only"] = [id_ for id_ in request.only if id_ in unknown]
        offer.unknown_ids = skipped_ids(skipped, request.strict)
        offer.degraded |= bool(self._silent)
        offer.took_ms = 1e3 * (perf_counter() - started)
        return offer

    def find(self, texts: Sequence[str], /) -> list[int]:
        """This and `texts` make it an IdTable. It fetches the ids' vectors, and numbers them."""
        "".join(texts).encode()  # a lone surrogate fails here
        wanted = {shard: ids for shard, ids in enumerate(by_shard(texts, self._count)) if ids}
        rows: dict[str, int] = {}
        for items in self._ask_live(look_up, wanted).values():
            rows |= {id_: row for row, id_ in enumerate(items, len(self._ids))}
            self._ids += items
            self._items += items.values()
        return [rows.get(text, _native.UNKNOWN) for text in texts]

    def texts(self, rows: Sequence[int], /) -> list[str]:
        return [self._ids[row] for row in rows]

    def _ask_live(self, operation: Operation, arguments: dict[int, Any]) -> dict[int, Any]:
        """A shard that has failed to answer is not asked again for this request."""
        for shard in self._silent:
            arguments.pop(shard, None)
        answers = self._ask(operation, arguments)
        if len(answers) < len(arguments):
            self._silent |= arguments.keys() - answers.keys()
        return answers

    def _surely_unknown(self, ids: list[str]) -> list[str]:
        """Leaves out the ids that were only not found because their shard is silent."""
        return [id_ for id_ in ids if shard_of(id_, self._count) not in self._silent]

    def _fetched(
        self, entries: Entries | ResolvedEntries, field: str, skipped: dict[str, list[str]]
    ) -> ResolvedEntries:
        """Its rows are those of the items fetched so far. Unknown ids go into `skipped`."""
        rows, embeddings, unknown = EntryResolver(self, self._dimension).resolve(entries, field)
        skipped[field] = self._surely_unknown(unknown)
        return ResolvedEntries(rows, embeddings)

    def _as_vectors(
        self, fetched: ResolvedEntries, field: str
    ) -> tuple[ResolvedEntries, list[str]]:
        """The entries in a form that every shard can read, and the ids among them."""
        rows = fetched.rows
        known = [row for row in rows or () if row >= 0]
        if len(fetched.embeddings):
            vectors, _ = unit_entries(rows, fetched.embeddings, self._table(self._items, 0), field)
        else:
            vectors = self._table([self._items[row] for row in known], 0)
        marks = rows and [_native.ELSEWHERE if row >= 0 else row for row in rows]
        return ResolvedEntries(marks, vectors), self.texts(known)

    def _table(self, items: list[FoundItem], part: int) -> NDArray[np.float32]:
        """Their embeddings (0), or their history vectors (1)."""
        data = b"".join([item[part] or b"" for item in items])
        return np.ndarray((len(items), self._dimension), np.float32, data)

    def _types(self, rows: list[int] | None, history: ResolvedEntries, request: Request) -> Types:
        """`rows` are the history's among the fetched items."""
        places = np.array([_native.EMBEDDING] * len(history) if rows is None else rows, np.intp)
        vectors = self._table(self._items, 1)[np.maximum(places, 0)]
        if (given := places == _native.EMBEDDING).any():
            tables = [shard.history_vectors for shard in self._shards if shard.history_vectors]
            embeddings = history.embeddings[given[places != _native.UNKNOWN]]
            vectors[given] = history_vectors_of(embeddings.astype(np.float32), tables)
        return types_of(self._shards[0].index, history, request.weights, vectors)

    def _resolved(self, request: Request, skipped: dict[str, list[str]]) -> Request:
        """The request in a form that every shard can read."""
        fetched = self._fetched(request.history, "history", skipped)
        history, seen = self._as_vectors(fetched, "history")
        if self._shards[0].history_vectors and request.types is None:
            request = with_types(request, self._types(fetched.rows, history, request))
        exclude = (request.exclude or []) + ([] if request.include_history else seen)
        dislikes = None
        if request.dislikes is not None:
            fetched = self._fetched(request.dislikes, "dislikes", skipped)
            dislikes, disliked = self._as_vectors(fetched, "dislikes")
            exclude += disliked
        if pinned := request.pinned:
            missing = unknown_ids(pinned, find_rows(self, pinned, "pinned"))
            if missing := self._surely_unknown(missing):
                raise not_in_catalog(missing, "pinned")
        return request.replaced(
            history=history, exclude=exclude, dislikes=dislikes, filter=_with_lists(request.filter)
        )

    def _queries(self, request: Request) -> dict[int, ShardQuery]:
        # An objective written in Python runs here, on all that the shards score for conversion.
        is_custom = not isinstance(request.objective, str)
        common: dict[str, Any] = {"strict": False, "attributes": None}
        if is_custom:
            common["objective"] = "conversion"
        if self._in_turn and request.budget_ms is not None:
            common["budget_ms"] = request.budget_ms / self._count
        own = [common.copy() for _ in range(self._count)]
        for name in ("exclude", "only", "pinned"):
            if (ids := getattr(request, name)) is not None:
                for fields, part in zip(own, by_shard(ids, self._count), strict=True):
                    fields[name] = part
        listing = Listing(every_candidate=True) if is_custom else _FEW_OF_THE_BEST
        needed = self._union.needed_attributes(request)
        return {
            shard: ShardQuery(request.replaced(**fields), listing, needed)
            for shard, fields in enumerate(own)
        }

    def _proven(
        self,
        offer: Offer,
        request: Request,
        queries: dict[int, ShardQuery],
        found: list[ShardAnswer],
    ) -> Offer:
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
            wider = {shard: replace(query, listing=listing) for shard, query in queries.items()}
            answers = list(self._ask_live(search_shard, wider).values())
            offer = self._union.choose(answers or found, request)
        return offer


def _with_lists(value: Any, depth: int = 0) -> Any:
    """A filter with lists in place of iterators, which the first shard would use up."""
    if value is None or isinstance(value, str | bytes | set | np.ndarray) or depth > 200:
        return value
    if isinstance(value, Mapping):
        return {key: _with_lists(each, depth + 1) for key, each in value.items()}
    return (
        [_with_lists(each, depth + 1) for each in value] if isinstance(value, Iterable) else value
    )
