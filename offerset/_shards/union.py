"""Chooses an offer among the shards' candidates, by one native greedy over their arrays."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import Offer, Request, ResolvedEntries, Value, answer_of
from .._search import ItemRows, Snapshot, explained, joined_origins
from .._store import AttributeKind, Attributes, Column, Generation
from .shard import ShardAnswer

_SCAN = _native.SearchParameters(_native.Mode.EXACT, _native.RetrievalParameters(scan=True))


class CandidateUnion:
    def __init__(self, generation: Generation, kinds: dict[str, AttributeKind]) -> None:
        self._generation, self._version, self._kinds = generation, generation.version, kinds
        self._dimension, model = generation.manifest.dimension, generation.manifest.model
        self._model = _native.Model(model.sigma, model.no_choice_utility, 1, 0)

    def needed_attributes(self, request: Request) -> list[str]:
        """Those that the shards must send: to return, and to apply caps."""
        if request.attributes is None:
            return list(self._kinds)
        wanted = {*request.attributes, *(request.max_per or ())}
        return [name for name in self._kinds if name in wanted]

    def choose(self, found: list[ShardAnswer], request: Request) -> Offer:
        ids = _ListedIds([id_ for each in found for id_ in each.ids])
        index = _native.Union([each.shortlist for each in found], self._dimension, self._model)
        if request.has_rules:
            offer = self._under_rules(found, ids, index, request)
        else:
            offer = self._plain(found, ids, index, request)
        offer.candidates = sum([each.scored for each in found])
        offer.degraded = any(each.degraded for each in found)
        if request.explain:
            origins = joined_origins(each.origins for each in found if each.origins)
            offer.explain = explained(origins, offer.ids)
        if offer.submodular:
            offer.submodular = all(each.submodular for each in found)
        if found:
            stages = zip(*[each.stage_seconds for each in found], strict=True)
            answer_of(offer).seconds = list(map(sum, stages))
        return offer

    def _plain(
        self, found: list[ShardAnswer], ids: "_ListedIds", index: _native.Index, request: Request
    ) -> Offer:
        """What `_under_rules` would give, without making a snapshot."""
        history, k = request.history, min(request.k, len(ids) or 1)
        assert isinstance(history, ResolvedEntries)
        entries = history.rows, history.embeddings, request.weights
        answer = index.search(*entries, (), True, k, _SCAN, None, None, request.types)
        read = partial(_attributes_of, found, self._kinds, request.attributes)
        if request.attributes:
            read([])  # refuses a name that is not there
        has_prices, version = "price" in self._kinds, self._version
        return Offer(answer, read, has_prices, ids.texts(answer.rows), [], version, 0)

    def _under_rules(
        self, found: list[ShardAnswer], ids: "_ListedIds", index: _native.Index, request: Request
    ) -> Offer:
        vectors, codes = (
            _Field(found, name, self._dimension, len(ids)) for name in ("vector", "code")
        )
        rows = ItemRows(ids, vectors, codes, len(ids), len(ids))
        # The shards have applied the rules on single items. Those on the whole offer remain.
        remaining = request.replaced(
            pinned=request.pinned and ([id_ for id_ in request.pinned if id_ in ids] or None),
            mode="exact",
            include_history=True,
            budget_ms=None,
            exclude=None,
            strict=False,
            filter=None,
            barred=None,
            only=None,
            dislikes=None,
            explain=False,
        )
        attributes = _gathered(found, self._kinds)
        catalog = Snapshot(self._generation, [], index, rows, attributes, {"exact": _SCAN})
        return catalog.recommend(remaining)


def _gathered(found: list[ShardAnswer], kinds: dict[str, AttributeKind]) -> Attributes:
    return Attributes([_Gathered(found, *each) for each in kinds.items()])


def _attributes_of(
    found: list[ShardAnswer],
    kinds: dict[str, AttributeKind],
    names: list[str] | None,
    rows: list[int],
) -> list[dict[str, Value]]:
    every = _gathered(found, kinds)
    return (every if names is None else every.named(names, "attributes")).values_of(rows)


def records_of(found: list[ShardAnswer], dimension: int) -> NDArray[np.void]:
    """The shortlists, with the fields `code`, `vector` and `price`."""
    code = ("code", "u1", _native.code_stride(dimension))
    layout = np.dtype([code, ("vector", "f4", dimension), ("price", "f8")])
    return np.frombuffer(b"".join(each.shortlist for each in found), layout)


class _ListedIds(list[str]):
    def find(self, texts: Sequence[str], /) -> list[int]:
        rows = {id_: row for row, id_ in enumerate(self)}
        return [rows.get(text, _native.UNKNOWN) for text in texts]

    def texts(self, rows: Sequence[int], /) -> list[str]:
        return [self[row] for row in rows]


class _Field:
    """One field of the records. Only an objective written in Python reads any."""

    def __init__(self, found: list[ShardAnswer], name: str, dimension: int, count: int) -> None:
        self._found, self._name, self._dimension, self._count = found, name, dimension, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: Any) -> NDArray[Any]:
        return np.ascontiguousarray(records_of(self._found, self._dimension)[self._name][rows])


class _Gathered(Column):
    """An attribute of the candidates, to return and to cap. It is read on first use."""

    def __init__(self, found: list[ShardAnswer], name: str, kind: AttributeKind) -> None:
        self._found, self.name, self.kind = found, name, kind

    @cached_property
    def _all(self) -> list[Any]:
        return [value for each in self._found for value in each.values[self.name]]

    def take(self, rows: Sequence[int]) -> list[Any]:
        values = [self._all[row] for row in rows]
        return [x and x.copy() for x in values] if self.kind == "list" else values

    @cached_property
    def native(self) -> _native.Column:  # type: ignore[override]
        """As a column of lists, which can stand for any kind."""
        lists = [value if isinstance(value, list) else [value] for value in self._all]
        known: dict[Any, int] = {None: 0}
        codes = [known.setdefault(value, len(known)) for each in lists for value in each]
        starts = np.cumsum([0, *map(len, lists)], dtype=np.uint64)
        no_postings = np.zeros(len(known) + 1, np.uint32)
        return _native.Column(np.array(codes, np.uint32), starts, no_postings, no_postings[:0])
