"""A catalog at one moment, and the search on it."""

from collections.abc import Iterator
from time import perf_counter
from typing import Any, Self

import numpy as np

from .. import _native
from .._model import checks as _request
from .._model.errors import IndexFileError, InputError, shown, unexpected
from .._model.objectives import Objective
from .._model.offer import Offer
from .._store.attributes import Attributes, in_pieces, values_of
from .._store.cells import Cell, open_cells
from .._store.changes import Put
from .._store.generation import Generation
from .._store.schema import Shape
from . import custom_objective as _custom
from . import engine as _engine
from .rows import Rows
from .rules import RuleReader


class Snapshot:
    """It never changes, so any number of threads may use it."""

    is_remote = False

    def __init__(
        self,
        generation: Generation,
        cells: list[list[Cell]],
        index: _native.Index,
        rows: Rows,
        attributes: Attributes,
        efforts: dict[str, _native.Effort],
    ) -> None:
        self.generation, self.cells, self.index = generation, cells, index
        self.rows, self.attributes = rows, attributes
        self._ids, self._count, self._version = rows.ids, len(rows.vectors), generation.version
        self._history = _request.HistoryReader(rows.ids, generation.manifest.dimension)
        self._has_prices = any(column.name == "price" for column in attributes.all)
        self._rules = RuleReader(
            rows.ids, self._history, attributes, rows.vectors, self._has_prices
        )
        self._efforts = efforts

    @classmethod
    def of(cls, generation: Generation) -> Self:
        """As stored, without changes."""
        manifest, arrays = generation.manifest, generation.arrays
        try:
            cells = open_cells(arrays, manifest.levels)
            index = _engine.native_index(arrays, cells, manifest.model, manifest.largest_prior)
            ids = _engine.string_table(arrays, "ids")
            rows = Rows(ids, arrays["vectors"], arrays["codes"], manifest.items, manifest.available)
            attributes = Attributes.stored(arrays, manifest.attributes)
            return cls(generation, cells, index, rows, attributes, _engine.efforts(manifest))
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise IndexFileError(f"{generation.folder} is damaged: {error}") from error

    def changed(self, index: _native.Index, rows: Rows, attributes: Attributes) -> "Snapshot":
        return Snapshot(self.generation, self.cells, index, rows, attributes, self._efforts)

    def counts(self) -> tuple[int, int]:
        """Of the items, and of the available ones."""
        return self.rows.items, self.rows.available

    def shape(self) -> Shape:
        manifest = self.generation.manifest
        kinds = {column.name: column.kind for column in self.attributes.all}
        return Shape(manifest.dimension, manifest.model.highest_prior, kinds)

    def item(self, id_: str) -> Put | None:
        (row,) = self._ids.find([id_])
        return self.puts([row])[0] if row >= 0 else None

    def puts(self, rows: list[int], names: list[str] | None = None) -> list[Put]:
        """The changes that would store these rows' items, with all attributes or the named ones."""
        wanted = [column for column in self.attributes.all if names is None or column.name in names]
        places = np.array(rows, np.intp)
        columns = (
            self._ids.texts(rows),
            [vector.tobytes() for vector in self.rows.vectors[places]],
            self.rows.priors(places).tolist(),
            self.rows.offered(places).tolist(),
            values_of(wanted, rows),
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
            self.recommend(self._ids.texts([row])).to_dict()

    def recommend(
        self,
        history: Any,
        weights: Any = None,
        k: Any = 10,
        mode: Any = "fast",
        budget_ms: Any = None,
        exclude: Any = None,
        include_history: Any = False,
        strict: Any = False,
        filter: Any = None,
        only: Any = None,
        pinned: Any = None,
        max_per: Any = None,
        dislikes: Any = None,
        objective: Any = "conversion",
        attributes: Any = None,
        listing: dict[str, Any] | None = None,
    ) -> Offer:
        """`Recommender.recommend` describes the fields, and native/query/rules.h those of `listing`."""
        started = perf_counter()
        rows, embeddings, unknown = self._history.read(history, "history")
        if type(k) is not int or k < 1:
            k = _request.whole_number(k, "k", least=1)
        if not isinstance(mode, str) or mode not in self._efforts:
            raise unexpected("mode", "'fast', 'full' or 'exact'", mode)
        if weights is not None:
            weights = _request.read_weights(weights, len(embeddings if rows is None else rows))
        columns = self.attributes.all
        if attributes is not None:
            names = _request.as_list(attributes, "attributes", "a list of names")
            columns = [self.attributes.column(name, "attributes") for name in names]
        excluded = [] if exclude is None else self._rules.rows(exclude, "exclude")[0]
        if pinned is not None:
            pinned = _request.id_texts(pinned, "pinned")
        skipped, rules = {"history": unknown}, None
        if (
            not (
                filter is None
                and only is None
                and pinned is None
                and max_per is None
                and dislikes is None
            )
            or objective != "conversion"
            or listing
        ):
            fields: dict[str, Any] = {"filter": filter, "only": only, "pinned": pinned}
            fields |= {"max_per": max_per, "dislikes": dislikes, "objective": objective}
            rules = self._rules.read(fields, k, excluded, skipped, listing)
        if rules or strict is not False:
            unknown = _request.skipped_ids(skipped, strict)
        try:
            answer = self.index.search(
                rows,
                embeddings,
                weights,
                excluded,
                include_history is not False and _request.flag(include_history, "include_history"),
                min(k, self._count),
                self._efforts[mode],
                None if budget_ms is None else _request.non_negative(budget_ms, "budget_ms") / 1e3,
                rules,
            )
        except _native.InvalidEmbedding as error:
            raise _request.invalid_embedding(f"history[{error}]") from None
        except _native.BadPin as error:
            raise self._rules.bad_pin(error, fields) from None
        scored = None
        if not isinstance(objective, str) and answer.figures and answer.rows:
            scored = self._by_objective(objective, answer, (rows, embeddings, weights), k, fields)
        ids = self._ids.texts((scored[0] if scored else answer).rows)
        took_ms = 1e3 * (perf_counter() - started)
        return Offer(
            answer, columns, self._has_prices, ids, unknown, self._version, took_ms, scored
        )

    def sample(self, u: Any, repetition: Any) -> list[str]:
        count = len(self.cells[0])
        if _request.whole_number(repetition, "repetition", least=0) >= count:
            raise unexpected("repetition", f"0 to {count - 1}", repetition)
        entry = np.asarray(u) if hasattr(u, "__array__") and np.ndim(u) else u
        rows, embeddings, unknown = self._history.read([entry], "u")
        if unknown:
            raise InputError(f"{shown(unknown[0])} is not in the catalog", "u")
        (vector,), _ = _request.unit_entries(rows, embeddings, self.rows.vectors, "u")
        found = []
        for r, level in enumerate(self.cells):
            cell = level[repetition]
            found += cell.collisions(vector).tolist()
            found += self.index.added_in(r * count + repetition, cell.buckets(vector))
        places = np.unique(np.array([row for row in found if row < self._count], np.intp))
        return self._ids.texts(places[self.rows.offered(places)].tolist())

    def _by_objective(
        self,
        objective: Objective,
        found: _native.Answer,
        user: tuple[list[int] | None, _request.Embeddings, Any],
        k: int,
        fields: dict[str, Any],
    ) -> tuple[_native.Answer, list[float]]:
        rows, embeddings, weights = user
        entries, known = _request.unit_entries(rows, embeddings, self.rows.vectors, "history")
        shares = np.ones(len(entries)) if weights is None else np.array(weights)[known]
        listed = found.listed + found.rows
        places, candidates = _custom.candidates_of(self.rows, listed, entries, shares)
        pins = self._rules.pins(fields["pinned"] or [], k)
        caps = self._rules.caps(fields["max_per"] or {})
        chosen, gains = _custom.greedy(objective, candidates, places, pins, caps, k)
        # With every item pinned, a search only works out the set's figures.
        effort, fixed = self._efforts["fast"], _native.Rules(pinned=chosen)
        return self.index.search(*user, (), True, len(chosen), effort, None, fixed), gains
