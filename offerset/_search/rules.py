"""Puts a request's rules in the form that the native search takes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _native
from .._model import InputError, Request, shown
from .._store import Attributes, Column
from .entries import EntryResolver, find_rows, not_in_catalog, unit_entries, unknown_ids
from .filter import compile_barred, compile_filter
from .rows import ItemRows

_WHY_NOT = {
    _native.Rule.AVAILABLE: "is not available",
    _native.Rule.EXCLUDED: "is in exclude or dislikes, or in the history without include_history",
    _native.Rule.HISTORY: "equals a history entry, and include_history is off",
    _native.Rule.FILTER: "does not pass the filter, or exclude_same",
    _native.Rule.ONLY: "is not in only",
    _native.Rule.DISLIKES: "is nearer to a dislike than to the history",
}


@dataclass(frozen=True)
class Listing:
    """Asks a search to list candidates beside its offer. By default, a few of the best."""

    every_candidate: bool = False  # all that it scored
    least_gain: float = math.inf  # or any item that could add this much to an empty offer

    def as_rules(self) -> dict[str, Any]:
        return {"list_candidates": self.every_candidate, "list_above": math.log2(self.least_gain)}

    @property
    def alone(self) -> _native.Rules:
        is_usual = not self.every_candidate and self.least_gain == math.inf
        return _FEW_OF_THE_BEST if is_usual else _native.Rules(**self.as_rules())


_FEW_OF_THE_BEST = _native.Rules(**Listing().as_rules())


class RuleCompiler:
    def __init__(
        self, rows: ItemRows, entries: EntryResolver, attributes: Attributes, has_prices: bool
    ) -> None:
        self._ids, self._vectors = rows.ids, rows.vectors
        self._entries, self._attributes, self._has_prices = entries, attributes, has_prices

    def rows(self, ids: list[str], field: str) -> tuple[list[int], list[str]]:
        """The rows of the known ids, and the ids that are not known."""
        rows = find_rows(self._ids, ids, field)
        return [row for row in rows if row >= 0], unknown_ids(ids, rows)

    def compile(
        self,
        request: Request,
        listing: Listing | None,
        excluded: list[int],
        unknown: dict[str, list[str]],
    ) -> _native.Rules:
        """Also adds disliked rows to `excluded`, and each field's unknown ids to `unknown`."""
        if listing and not request.has_rules:
            return listing.alone
        rules = listing.as_rules() if listing else {}
        tests = [compile_filter(self._attributes, request.filter)] if request.filter else []
        tests += compile_barred(self._attributes, request.barred) if request.barred else []
        if tests:
            rules["filter"] = tests[0] if len(tests) == 1 else _native.Filter.all_of(tests)
        if request.only is not None:
            rows, unknown["only"] = self.rows(request.only, "only")
            rules["only"] = np.array(rows, np.int64)
        if request.pinned:
            rules["pinned"] = self.pins(request)
        if request.max_per:
            rules["caps"] = [(column.native, most) for column, most in self.caps(request).items()]
        if request.dislikes is not None:
            entries, embeddings, unknown["dislikes"] = self._entries.resolve(
                request.dislikes, "dislikes"
            )
            rules["dislikes"], _ = unit_entries(entries, embeddings, self._vectors, "dislikes")
            excluded += [row for row in entries or () if row >= 0]
        if not isinstance(request.objective, str):
            rules["list_candidates"] = True
        elif request.objective == "revenue":
            if not self._has_prices:
                raise InputError("revenue needs prices, and this catalog has none", "objective")
            rules["revenue"] = True
        return _native.Rules(**rules)

    def pins(self, request: Request) -> list[int]:
        rows, unknown = self.rows(request.pinned or [], "pinned")
        if unknown:
            raise not_in_catalog(unknown, "pinned")
        return rows

    def caps(self, request: Request) -> dict[Column, int]:
        return {
            self._attributes.column(name, f"max_per.{name}"): min(most, len(self._vectors))
            for name, most in (request.max_per or {}).items()
        }


def bad_pin(error: _native.BadPin, request: Request) -> InputError:
    if error.rule is _native.Rule.CAP:
        name, most = list((request.max_per or {}).items())[error.cap]
        why = f"is one too many for max_per, which allows {most} for each {name}"
    else:
        why = _WHY_NOT[error.rule]
    return InputError(f"{shown((request.pinned or [])[error.pin])} {why}", "pinned")
