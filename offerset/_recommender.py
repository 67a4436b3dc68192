"""Answers requests from an index."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _custom, _engine, _native, _request
from ._attributes import Attributes
from ._cells import open_cells
from ._description import describe
from ._errors import IndexFileError, InputError, shown, unexpected
from ._generation import Generation, open_generation
from ._objectives import Objective
from ._offer import Offer
from ._request import History, ItemId
from ._rules import RuleReader

Mode = Literal["fast", "full", "exact"]


class Recommender:
    """A memory-mapped index. Make one with `open`; any number of threads may share it."""

    def __init__(self, generation: Generation) -> None:
        manifest, arrays = generation.manifest, generation.arrays
        self._manifest, self._arrays = manifest, arrays
        self._version = generation.version
        self._ids = _engine.string_table(arrays, "ids")
        self._history = _request.HistoryReader(self._ids, manifest.dimension)
        self._attributes = Attributes(arrays, manifest.attributes)
        self._has_prices = "prices" in arrays
        self._rules = RuleReader(
            self._ids, self._history, self._attributes, arrays["vectors"], self._has_prices
        )
        self._cells = open_cells(arrays, manifest.levels)
        self._index = _engine.native_index(
            arrays, self._cells, manifest.model, manifest.largest_prior
        )
        self._efforts = {
            mode: _engine.effort(mode, manifest.fast, manifest.levels)
            for mode in ("fast", "full", "exact")
        }

    @classmethod
    def open(cls, path: str | os.PathLike[str], *, verify: bool = True) -> Self:
        """Open the index in the folder `path`.

        With `verify`, every byte is checked against its checksum, which also loads the index into
        the page cache. Raises IndexFileError if it is missing, damaged or too new.
        """
        _engine.choose_instruction_set()
        generation = open_generation(Path(path), verify=verify)
        try:
            return cls(generation)
        except (KeyError, TypeError, ValueError) as error:
            raise IndexFileError(f"{generation.folder} is damaged: {error}") from error

    def recommend(
        self,
        history: History,
        *,
        weights: ArrayLike | None = None,
        k: int = 10,
        mode: Mode = "fast",
        budget_ms: float | None = None,
        exclude: Iterable[ItemId] | None = None,
        include_history: bool = False,
        strict: bool = False,
        filter: Mapping[str, Any] | None = None,
        only: Iterable[ItemId] | None = None,
        pinned: Iterable[ItemId] | None = None,
        max_per: Mapping[str, int] | None = None,
        dislikes: History | None = None,
        objective: Literal["conversion", "revenue"] | Objective = "conversion",
        attributes: Iterable[str] | None = None,
    ) -> Offer:
        """The set of at most `k` items that this user is most likely to choose from.

        Args:
            history: Item ids, embeddings, a mix of both, or an (m, d) array. An empty history
                gives the items with the highest prior.
            weights: One non-negative number for each entry. Equal by default.
            k: The most items to offer.
            mode: `fast` follows the plan that the builder measured, `full` reads every cell as
                well, and `exact` is greedy over the whole catalog.
            budget_ms: Stop searching after this long, and answer with the best set so far.
            exclude: Ids never to offer.
            include_history: Allow the history's own items.
            strict: Refuse unknown ids in `history`, `only` and `dislikes` instead of skipping them.
            filter: Conditions on attributes, such as `{"brand": "Acme", "price": {"$lte": 5}}`.
            only: Choose among these ids alone.
            pinned: Ids that must be in the offer. They come first, and count toward `k`.
            max_per: The most items for each value of an attribute, such as `{"brand": 2}`.
            dislikes: Entries like those of `history`. An item nearer to one of them than to every
                history entry is left out.
            objective: What to maximise: `conversion`, `revenue`, for which the offer may be
                shorter than `k`, or an `Objective`.
            attributes: The names of the attributes to return. All by default.

        Raises:
            InputError: With the field at fault.
        """
        started = perf_counter()
        rows, embeddings, unknown = self._history.read(history, "history")
        if type(k) is not int or k < 1:
            k = _request.whole_number(k, "k", least=1)
        if not isinstance(mode, str) or mode not in self._efforts:
            raise unexpected("mode", "'fast', 'full' or 'exact'", mode)
        if weights is not None:
            weights = _request.read_weights(weights, len(embeddings if rows is None else rows))
        columns = self._attributes.all
        if attributes is not None:
            names = _request.as_list(attributes, "attributes", "a list of names")
            columns = [self._attributes.column(name, "attributes") for name in names]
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
        ):
            fields: dict[str, Any] = {"filter": filter, "only": only, "pinned": pinned}
            fields |= {"max_per": max_per, "dislikes": dislikes, "objective": objective}
            rules = self._rules.read(fields, k, excluded, skipped)
            unknown = list({id_: None for ids in skipped.values() for id_ in ids})
        if strict is not False and _request.flag(strict, "strict") and unknown:
            field = next(field for field, ids in skipped.items() if ids)
            raise InputError(f"these ids are not in the catalog: {shown(skipped[field])}", field)
        try:
            answer = self._index.search(
                rows,
                embeddings,
                weights,
                excluded,
                include_history is not False and _request.flag(include_history, "include_history"),
                min(k, self._manifest.items),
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

    def sample(self, u: ItemId | ArrayLike, repetition: int = 0) -> list[str]:
        """The ids that one repetition's levels return for `u`, an item id or an embedding.

        This is one draw of the paper's locality-sensitive sampling: `u`'s bucket in every table,
        and the level that is read whole. No rule applies, and the order means nothing.
        """
        count = len(self._cells[0])
        if _request.whole_number(repetition, "repetition", least=0) >= count:
            raise unexpected("repetition", f"0 to {count - 1}", repetition)
        entry = np.asarray(u) if hasattr(u, "__array__") and np.ndim(u) else u
        rows, embeddings, unknown = self._history.read([entry], "u")
        if unknown:
            raise InputError(f"{shown(unknown[0])} is not in the catalog", "u")
        (vector,), _ = _request.unit_entries(rows, embeddings, self._arrays["vectors"], "u")
        found = np.concatenate([level[repetition].collisions(vector) for level in self._cells])
        return self._ids.texts(np.unique(found).tolist())

    def describe(self) -> dict[str, Any]:
        """The index's size, model, plan and measured quality, as `GET /index` returns them."""
        return describe(self._manifest, self._version)

    def _by_objective(
        self,
        objective: Objective,
        found: _native.Answer,
        user: tuple[list[int] | None, _request.Embeddings, Any],
        k: int,
        fields: dict[str, Any],
    ) -> tuple[_native.Answer, list[float]]:
        rows, embeddings, weights = user
        entries, known = _request.unit_entries(rows, embeddings, self._arrays["vectors"], "history")
        shares = np.ones(len(entries)) if weights is None else np.array(weights)[known]
        listed = found.listed + found.rows
        places, candidates = _custom.candidates_of(self._arrays, self._ids, listed, entries, shares)
        pins = self._rules.pins(fields["pinned"] or [], k)
        caps = self._rules.caps(fields["max_per"] or {})
        chosen, gains = _custom.greedy(objective, candidates, places, pins, caps, k)
        # With every item pinned, a search only works out the set's figures.
        effort, fixed = self._efforts["fast"], _native.Rules(pinned=chosen)
        return self._index.search(*user, (), True, len(chosen), effort, None, fixed), gains
