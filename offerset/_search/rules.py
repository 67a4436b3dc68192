"""A request's rules, checked and put in the form that the native search takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import checks as _request
from .._model.errors import InputError, shown, unexpected
from .._model.objectives import Objective
from .._store.attributes import Attributes, Column
from .filter import compile_filter

_WHY_NOT = {
    "available": "is not available",
    "excluded": "is in exclude or dislikes, or in the history without include_history",
    "history": "equals a history entry, and include_history is off",
    "filter": "does not pass the filter",
    "only": "is not in only",
    "dislikes": "is nearer to a dislike than to the history",
}


class RuleReader:
    def __init__(
        self,
        ids: _request.Ids,
        entries: _request.HistoryReader,
        attributes: Attributes,
        vectors: _request.Table,
        has_prices: bool,
    ) -> None:
        self._ids, self._entries, self._attributes = ids, entries, attributes
        self._vectors, self._has_prices = vectors, has_prices

    def rows(self, ids: Any, field: str) -> tuple[list[int], list[str]]:
        """The rows of the known ids, and the ids that are not known."""
        texts = _request.id_texts(ids, field)
        rows = _request.find(self._ids, texts, field)
        return [row for row in rows if row >= 0], _request.unknown_ids(texts, rows)

    def read(
        self,
        fields: dict[str, Any],
        k: int,
        excluded: list[int],
        unknown: dict[str, list[str]],
        listing: dict[str, Any] | None,
    ) -> _native.Rules:
        """Adds to `excluded`, and to `unknown` under each field's name."""
        rules: dict[str, Any] = dict(listing or {})
        if fields["filter"] is not None and fields["filter"] != {}:
            rules["filter"] = compile_filter(self._attributes, fields["filter"])
        if fields["only"] is not None:
            rows, unknown["only"] = self.rows(fields["only"], "only")
            rules["only"] = np.array(rows, np.int64)
        if fields["pinned"] is not None:
            rules["pinned"] = self.pins(fields["pinned"], k)
        if fields["max_per"] is not None:
            rules["caps"] = [(c.native, most) for c, most in self.caps(fields["max_per"]).items()]
        if fields["dislikes"] is not None:
            rules["dislikes"], rows, unknown["dislikes"] = self._dislikes(fields["dislikes"])
            excluded += rows
        if not isinstance(fields["objective"], str) and isinstance(fields["objective"], Objective):
            rules["list_candidates"] = True
        elif fields["objective"] != "conversion":
            if fields["objective"] != "revenue":
                raise unexpected("objective", "'conversion' or 'revenue'", fields["objective"])
            if not self._has_prices:
                raise InputError("revenue needs prices, and this catalog has none", "objective")
            rules["revenue"] = True
        return _native.Rules(**rules)

    def pins(self, pinned: Any, k: int) -> list[int]:
        rows, unknown = self.rows(pinned, "pinned")
        if unknown:
            raise _request.not_in_catalog(unknown, "pinned")
        rows = list(dict.fromkeys(rows))
        if len(rows) > k:
            raise InputError(f"expected at most k = {k} ids, got {len(rows)}", "pinned")
        return rows

    def caps(self, max_per: Any) -> dict[Column, int]:
        if not isinstance(max_per, Mapping):
            raise unexpected("max_per", 'caps such as {"brand": 2}', max_per)
        return {
            self._attributes.column(name, f"max_per.{name}"): min(
                _request.whole_number(most, f"max_per.{name}", least=1), len(self._vectors)
            )
            for name, most in max_per.items()
        }

    def _dislikes(self, dislikes: Any) -> tuple[NDArray[np.float32], list[int], list[str]]:
        entries, embeddings, unknown = self._entries.read(dislikes, "dislikes")
        unit, _ = _request.unit_entries(entries, embeddings, self._vectors, "dislikes")
        return unit, [row for row in entries or () if row >= 0], unknown

    def bad_pin(self, error: _native.BadPin, fields: dict[str, Any]) -> InputError:
        position, rule, *cap = str(error).split()
        pin = list(dict.fromkeys(_request.id_texts(fields["pinned"], "pinned")))[int(position)]
        if cap:
            name, most = list(fields["max_per"].items())[int(cap[0])]
            why = f"is one too many for max_per, which allows {most} for each {name}"
        else:
            why = _WHY_NOT[rule]
        return InputError(f"{shown(pin)} {why}", "pinned")
