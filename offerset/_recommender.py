"""Answers requests from an index."""

import os
from collections.abc import Iterable
from pathlib import Path
from time import perf_counter
from typing import Any, Literal, Self

import msgspec
from numpy.typing import ArrayLike

from . import _engine, _native, _request
from ._attributes import Attributes
from ._errors import IndexFileError, InputError, shown, unexpected
from ._generation import Generation, open_generation
from ._offer import Offer
from ._request import History, ItemId

Mode = Literal["fast", "full", "exact"]


class Recommender:
    """A memory-mapped index. Make one with `open`; any number of threads may share it."""

    def __init__(self, generation: Generation) -> None:
        manifest, arrays = generation.manifest, generation.arrays
        self._manifest = manifest
        self._version = generation.version
        self._ids = _engine.string_table(arrays, "ids")
        self._history = _request.HistoryReader(self._ids, manifest.dimension)
        self._attributes = Attributes(arrays, manifest.attributes)
        cells = _engine.open_cells(arrays, manifest.levels)
        self._index = _engine.native_index(arrays, cells, manifest.model, manifest.largest_prior)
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
            strict: Refuse unknown history ids instead of skipping them.

        Raises:
            InputError: With the field at fault.
        """
        started = perf_counter()
        rows, embeddings, unknown = self._history.read(history, "history")
        if strict is not False and _request.flag(strict, "strict") and unknown:
            raise InputError(f"these ids are not in the catalog: {shown(unknown)}", "history")
        if type(k) is not int or k < 1:
            k = _request.whole_number(k, "k", least=1)
        if not isinstance(mode, str) or mode not in self._efforts:
            raise unexpected("mode", "'fast', 'full' or 'exact'", mode)
        entries = len(embeddings if rows is None else rows)
        try:
            answer = self._index.search(
                rows,
                embeddings,
                None if weights is None else _request.read_weights(weights, entries),
                () if exclude is None else self._known_rows(exclude, "exclude"),
                include_history is not False and _request.flag(include_history, "include_history"),
                min(k, self._manifest.items),
                self._efforts[mode],
                None if budget_ms is None else _request.non_negative(budget_ms, "budget_ms") / 1e3,
            )
        except _native.InvalidEmbedding as error:
            raise _request.invalid_embedding(error, "history") from None
        ids = self._ids.texts(answer.rows)
        took_ms = 1e3 * (perf_counter() - started)
        return Offer(answer, self._attributes, ids, unknown, self._version, took_ms)

    def describe(self) -> dict[str, Any]:
        """The index's size, model, plan and measured quality, as `GET /index` returns them."""
        manifest = self._manifest
        levels = [
            {
                "family": level.family,
                "items": [cell.items for cell in level.cells],
                "bits": level.bits,
                "tables": level.tables,
            }
            for level in manifest.levels
        ]
        return {
            "version": self._version,
            "format": manifest.format,
            "items": manifest.items,
            "available": manifest.available,
            "dimension": manifest.dimension,
            "bytes": sum(info.size for info in manifest.arrays.values()),
            "attributes": {attribute.name: attribute.kind for attribute in manifest.attributes},
            "model": msgspec.to_builtins(manifest.model),
            "plan": {"levels": levels, "fast": msgspec.to_builtins(manifest.fast)},
            "quality": msgspec.to_builtins(manifest.quality),
            "instruction_set": _native.instruction_set(),
        }

    def _known_rows(self, ids: Iterable[ItemId], field: str) -> list[int]:
        rows = _request.find(self._ids, _request.id_texts(ids, field), field)
        return [row for row in rows if row >= 0]
