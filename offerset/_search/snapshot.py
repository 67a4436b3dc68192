"""A catalog at one moment, and the search on it."""

import heapq
from collections.abc import Iterator
from functools import cached_property
from time import perf_counter
from typing import Any, Self

import numpy as np

from .. import _native
from .._model import (
    IndexFileError,
    InputError,
    Objective,
    Offer,
    Request,
    ResolvedEntries,
    invalid_embedding,
    read_entries,
    shown,
    unexpected,
    whole_number,
)
from .._store import (
    HISTORY_VECTORS,
    Attributes,
    Cell,
    Generation,
    Put,
    Schema,
    in_pieces,
    open_cells,
    string_table,
)
from .custom_objective import candidates_of, greedy
from .engine import native_index
from .entries import EntryResolver, skipped_ids, unit_entries
from .explaining import explained, origins_of
from .modes import one_repetition, parameters_by_mode
from .rows import ItemRows
from .rules import Listing, RuleCompiler, bad_pin
from .same import Part, with_barred_values
from .user_types import HistoryVectors, Types, types_of


class Snapshot:
    """It never changes, so any number of threads may use it."""

    is_remote = False

    def __init__(
        self,
        generation: Generation,
        cells: list[list[Cell]],
        index: _native.Index,
        rows: ItemRows,
        attributes: Attributes,
        parameters_by_mode: dict[str, _native.SearchParameters],
    ) -> None:
        self.generation, self.cells, self.index = generation, cells, index
        self.rows, self.attributes = rows, attributes
        self._ids, self._count, self._version = rows.ids, len(rows.vectors), generation.version
        self._entries = EntryResolver(rows.ids, generation.manifest.dimension)
        self._has_prices = "price" in attributes
        self._rules = RuleCompiler(rows, self._entries, attributes, self._has_prices)
        self._parameters = parameters_by_mode

    @classmethod
    def of(cls, generation: Generation) -> Self:
        """A generation as it is stored, without live changes."""
        manifest, arrays = generation.manifest, generation.arrays
        try:
            cells = open_cells(arrays, manifest.levels)
            index = native_index(arrays, cells, manifest.model, manifest.largest_prior)
            ids = string_table(arrays, "ids")
            items = 0 if manifest.is_empty else manifest.items
            rows = ItemRows(ids, arrays["vectors"], arrays["codes"], items, manifest.available)
            attributes = Attributes.stored(arrays, manifest.attributes)
            return cls(generation, cells, index, rows, attributes, parameters_by_mode(manifest))
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:  # a bad manifest
            raise IndexFileError(f"{generation.folder} is damaged: {error}") from error

    def changed(self, index: _native.Index, rows: ItemRows, attributes: Attributes) -> "Snapshot":
        return Snapshot(self.generation, self.cells, index, rows, attributes, self._parameters)

    @cached_property
    def history_vectors(self) -> HistoryVectors | None:
        arrays = self.generation.arrays
        return HistoryVectors(arrays) if HISTORY_VECTORS in arrays else None

    @property
    def shards(self) -> list["Snapshot"]:
        return [self]

    @property
    def part(self) -> Part:
        return Part(self.index, self._ids, self._entries, self.attributes)

    def counts(self) -> tuple[int, int]:
        """How many items there are, and how many of them are available."""
        return self.rows.items, self.rows.available

    def schema(self) -> Schema:
        manifest = self.generation.manifest
        kinds = {column.name: column.kind for column in self.attributes.all}
        return Schema(manifest.dimension, manifest.model.highest_prior, kinds)

    def items(self, ids: list[str]) -> list[Put]:
        """Those of them that are in the catalog."""
        return self.puts([row for row in self._ids.find(ids) if row >= 0])

    def ids_after(self, after: str, count: int) -> list[str]:
        """The first ids that sort after this one."""
        stored = string_table(self.generation.arrays, "ids")
        added = {id_ for id_ in self._ids.texts(range(len(stored), self._count)) if id_ > after}
        found, wanted = self._in_use(list(added)), count
        while True:
            rows = stored.after(after, min(wanted, len(stored)))
            if len(own := self._in_use(stored.texts(rows))) >= count or len(rows) < wanted:
                return heapq.nsmallest(count, {*found, *own})
            wanted *= 4

    def _in_use(self, ids: list[str]) -> list[str]:
        return [id_ for id_, row in zip(ids, self._ids.find(ids), strict=True) if row >= 0]

    def puts(self, rows: list[int], names: list[str] | None = None) -> list[Put]:
        """The changes that would store these rows' items, with all attributes or the named ones."""
        wanted = Attributes([c for c in self.attributes.all if names is None or c.name in names])
        positions = np.array(rows, np.intp)
        columns = (
            self._ids.texts(rows),
            [vector.tobytes() for vector in self.rows.vectors[positions]],
            self.rows.priors(positions).tolist(),
            self.rows.offered(positions).tolist(),
            wanted.values_of(rows),
        )
        return [Put(*fields) for fields in zip(*columns, strict=True)]

    def priors(self, ids: list[str]) -> list[float | None]:
        """None for an id that is not known."""
        rows = np.array(self._ids.find(ids), np.intp)
        priors = self.rows.priors(np.maximum(rows, 0)).tolist()
        return [prior if row >= 0 else None for prior, row in zip(priors, rows, strict=True)]

    def texts(self, attribute: str | None) -> Iterator[list[str]]:
        """A text attribute's values, or else the ids, a piece at a time. Some may be out of use."""
        if attribute is not None:
            return self.attributes.column(attribute, "attribute").texts()
        return in_pieces(self._ids.texts, self._count)

    def warm(self) -> None:
        """Search a little, so that the first request is as quick as the others."""
        for row in range(0, self._count, self._count // 8 + 1):
            self.recommend(Request(self._ids.texts([row]))).to_dict()

    def recommend(self, request: Request, listing: Listing | None = None) -> Offer:
        started = perf_counter()
        try:
            rows, embeddings, unknown = self._entries.resolve(request.history, "history")
            attributes = self.attributes
            if request.attributes is not None:
                attributes = attributes.named(request.attributes, "attributes")
            excluded = self._rules.rows(request.exclude, "exclude")[0] if request.exclude else []
            rules = None
            if listing or request.strict or request.has_rules:
                by_field = {"history": unknown}
                if request.exclude_same:
                    request = with_barred_values(request, [self.part])
                rules = self._rules.compile(request, listing, excluded, by_field)
                unknown = skipped_ids(by_field, request.strict)
            answer = self.index.search(
                rows,
                embeddings if len(embeddings) else None,  # an array takes a microsecond to pass
                request.weights,
                excluded,
                request.include_history,
                request.k if request.k < self._count else self._count or 1,
                self._parameters[request.mode],
                None if request.budget_ms is None else request.budget_ms / 1e3,
                rules,
                request.types,
                request.explain,
            )
            gains, explanation = None, answer.explanation if request.explain else None
            if rules and not isinstance(request.objective, str) and answer.figures and answer.rows:
                history = ResolvedEntries(rows, embeddings)
                answer, gains = self._by_objective(request.objective, request, history, answer)
            ids = self._ids.texts(answer.rows)
        except _native.InvalidEmbedding as error:
            raise invalid_embedding(f"history[{error.entry}]") from None
        except _native.BadPin as error:
            raise bad_pin(error, request) from None
        except _native.DamagedIndex as error:
            raise IndexFileError(f"{self.generation.folder} is damaged: {error}") from error
        took_ms = 1e3 * (perf_counter() - started)
        offer = Offer(
            answer,
            attributes.values_of,
            self._has_prices,
            ids,
            unknown,
            self._version,
            took_ms,
            gains,
        )
        if explanation:
            offer.explain = explained(origins_of(explanation, self._ids), ids)
        return offer

    def sample(self, u: Any, repetition: Any) -> list[str]:
        count = len(self.cells[0])
        if whole_number(repetition, "repetition", least=0) >= count:
            raise unexpected("repetition", f"0 to {count - 1}", repetition)
        entry = np.asarray(u) if hasattr(u, "__array__") and np.ndim(u) else u
        rows, embeddings, unknown = self._entries.resolve(read_entries([entry], "u"), "u")
        if unknown:
            raise InputError(f"{shown(unknown[0])} is not in the catalog", "u")
        (vector,), _ = unit_entries(rows, embeddings, self.rows.vectors, "u")
        readings = one_repetition(self.generation.manifest.levels, repetition)
        found = self.index.sample(vector, readings)
        positions = np.unique(np.array([row for row in found if row < self._count], np.intp))
        return self._ids.texts(positions[self.rows.offered(positions)].tolist())

    def _by_objective(
        self,
        objective: Objective,
        request: Request,
        history: ResolvedEntries,
        found: _native.Answer,
    ) -> tuple[_native.Answer, list[float]]:
        """Chooses again among the candidates that the search for conversion listed."""
        rows, embeddings, weights = history.rows, history.embeddings, request.weights
        if request.types is None:
            types = types_of(self.index, history, weights)
        else:
            types = Types(request.types, weights or [1.0] * len(history))
        known = slice(None) if rows is None else np.array(rows) != _native.UNKNOWN
        entries, shares = types.vectors[known], np.array(types.weights)[known]
        listed, candidates = candidates_of(self.rows, found.listed + found.rows, entries, shares)
        pins, caps = self._rules.pins(request), self._rules.caps(request)
        chosen, gains = greedy(objective, candidates, listed, pins, caps, request.k)
        # With every item pinned, a search only works out the set's figures.
        exact, pinned = self._parameters["exact"], _native.Rules(pinned=chosen)
        answer = self.index.search(
            rows, embeddings, weights, (), True, len(chosen), exact, None, pinned, request.types
        )
        answer.candidates, answer.degraded = found.candidates, found.degraded
        answer.seconds = found.seconds
        return answer, gains
