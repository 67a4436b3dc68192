"""One request to a sharded index: look its ids up, ask every shard, and choose."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import checks as _request
from .._model.objectives import Objective
from .._model.offer import Offer
from .._search.snapshot import Snapshot
from .._store.routing import by_shard, shard_of
from .shard import Found, Operation, Query, look_up, search
from .union import Union

# Asks some shards, each with its own argument. One that does not answer is left out.
Ask = Callable[[Operation, dict[int, Any]], dict[int, Any]]

_FOR_THE_UNION = ("history", "weights", "k", "pinned", "max_per", "objective", "attributes")
_SMALLEST_GAIN = 1e-300


class ShardedRequest:
    def __init__(self, shards: list[Snapshot], union: Union, ask: Ask, in_turn: bool) -> None:
        self._schema, self._count, self._union = shards[0], len(shards), union
        self._ask, self._in_turn = ask, in_turn
        self._dimension = self._schema.generation.manifest.dimension
        self._vectors = [np.zeros(self._dimension, np.float32)]
        self._ids = [""]
        self._silent: set[int] = set()

    def answer(self, fields: dict[str, Any]) -> Offer:
        started = perf_counter()
        skipped = self._resolve(fields)
        names = self._attributes(fields)
        queries = self._queries(fields, names)
        whole = {name: fields[name] for name in _FOR_THE_UNION}
        found: list[Found] = list(self._some(search, queries).values())
        offer = self._union.choose(found, names, whole)
        if fields["mode"] == "exact" and fields["objective"] == "conversion":
            offer = self._proven(offer, queries, found, names, whole)
        unknown = {id_ for each in found for id_ in each.unknown_ids}
        skipped["only"] = [id_ for id_ in fields["only"] or () if id_ in unknown]
        offer.unknown_ids = _request.skipped_ids(skipped, fields["strict"])
        offer.degraded |= bool(self._silent)
        offer.took_ms = 1e3 * (perf_counter() - started)
        return offer

    def find(self, texts: Sequence[str], /) -> list[int]:
        """As an id table: fetches the vectors, and numbers them."""
        "".join(texts).encode()  # a lone surrogate fails here
        wanted = {shard: ids for shard, ids in enumerate(by_shard(texts, self._count)) if ids}
        rows: dict[str, int] = {}
        for vectors in self._some(look_up, wanted).values():
            rows |= {id_: row for row, id_ in enumerate(vectors, len(self._ids))}
            self._ids += vectors
            self._vectors += vectors.values()
        return [rows.get(text, _native.UNKNOWN) for text in texts]

    def texts(self, rows: Sequence[int], /) -> list[str]:
        return [self._ids[row] for row in rows]

    def _some(self, operation: Operation, arguments: dict[int, Any]) -> dict[int, Any]:
        asked = {shard: each for shard, each in arguments.items() if shard not in self._silent}
        answers = self._ask(operation, asked)
        self._silent |= asked.keys() - answers.keys()
        return answers

    def _surely(self, unknown: list[str]) -> list[str]:
        return [id_ for id_ in unknown if shard_of(id_, self._count) not in self._silent]

    def _entries(self, given: Any, field: str) -> tuple[_request.Resolved, list[str], list[str]]:
        """The entries as vectors, the ids among them, and the ids that are not known."""
        rows, embeddings, unknown = _request.HistoryReader(self, self._dimension).read(given, field)
        table: NDArray[np.float32] = np.array(self._vectors)
        vectors, _ = _request.unit_entries(rows, embeddings, table, field)
        ids = self.texts([row for row in rows or () if row >= 0])
        kinds = rows and [_native.ELSEWHERE if row >= 0 else row for row in rows]
        return _request.Resolved(kinds, vectors), ids, self._surely(unknown)

    def _resolve(self, fields: dict[str, Any]) -> dict[str, list[str]]:
        """Puts the fields in a form that every shard can read. Returns the unknown ids."""
        skipped: dict[str, list[str]] = {"history": [], "only": []}
        fields["history"], seen, skipped["history"] = self._entries(fields["history"], "history")
        fields["k"] = _request.whole_number(fields["k"], "k", least=1)
        for name in ("exclude", "only", "pinned"):
            if fields[name] is not None:
                fields[name] = _request.id_texts(fields[name], name)
        include = _request.flag(fields["include_history"], "include_history")
        fields["exclude"] = (fields["exclude"] or []) + ([] if include else seen)
        if fields["dislikes"] is not None:
            fields["dislikes"], ids, skipped["dislikes"] = self._entries(
                fields["dislikes"], "dislikes"
            )
            fields["exclude"] += ids
        if pinned := fields["pinned"]:
            unknown = self._surely(
                _request.unknown_ids(pinned, _request.find(self, pinned, "pinned"))
            )
            if unknown:
                raise _request.not_in_catalog(unknown, "pinned")
        fields |= {name: _settled(fields[name]) for name in ("weights", "filter", "attributes")}
        return skipped

    def _attributes(self, fields: dict[str, Any]) -> list[str]:
        """Those that the union needs."""
        known = self._schema.attributes
        if fields["attributes"] is None:
            return [column.name for column in known.all]
        asked = _request.as_list(fields["attributes"], "attributes", "a list of names")
        names = [known.column(name, "attributes").name for name in asked]
        caps = fields["max_per"] if isinstance(fields["max_per"], Mapping) else ()
        return [c.name for c in known.all if c.name in (*names, *caps, "price")]

    def _queries(self, fields: dict[str, Any], names: list[str]) -> dict[int, Query]:
        is_custom = isinstance(fields["objective"], Objective)
        common = fields | {"strict": False, "attributes": []}
        if is_custom:
            common["objective"] = "conversion"
        if self._in_turn and fields["budget_ms"] is not None:
            common["budget_ms"] = (
                _request.non_negative(fields["budget_ms"], "budget_ms") / self._count
            )
        lists = [name for name in ("exclude", "only", "pinned") if fields[name] is not None]
        own = {name: by_shard(fields[name], self._count) for name in lists}
        return {
            shard: Query(common | {name: own[name][shard] for name in lists}, names, is_custom)
            for shard in range(self._count)
        }

    def _proven(
        self,
        offer: Offer,
        queries: dict[int, Query],
        found: list[Found],
        names: list[str],
        whole: dict[str, Any],
    ) -> Offer:
        """No item adds more than it would alone. So it fetches all that could beat a pick."""
        fetched = np.inf
        while offer._answer.figures and not offer.degraded:
            gains = offer._answer.figures.gains[len(set(whole["pinned"] or ())) :]
            least = min((gain for gain in gains if gain > _SMALLEST_GAIN), default=np.inf)
            if least >= fetched:
                break
            fetched = 0.99 * least
            wider = {shard: replace(query, least_gain=fetched) for shard, query in queries.items()}
            offer = self._union.choose([*self._some(search, wider).values()] or found, names, whole)
        return offer


def _settled(value: Any, depth: int = 0) -> Any:
    """With lists for iterators, which the first shard would use up."""
    if value is None or isinstance(value, str | bytes | set | np.ndarray) or depth > 200:
        return value
    if isinstance(value, Mapping):
        return {key: _settled(each, depth + 1) for key, each in value.items()}
    return [_settled(each, depth + 1) for each in value] if isinstance(value, Iterable) else value
