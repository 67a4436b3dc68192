"""The answer to a request."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .. import _native
from .item import Value


@dataclass(frozen=True, slots=True)
class OfferItem:
    """One offered item. The three figures are None when the history is empty."""

    id: str
    gain: float | None
    """What the item adds to the objective of the items before it."""
    probability: float | None
    """Its chance of being chosen from the whole offer."""
    because: int | None
    """The position of the history entry that contributes most to it."""
    attributes: dict[str, Value]


class Offer:
    """What `Recommender.recommend` returns. It has the fields of the HTTP reply, and `ids`."""

    explain: dict[str, dict[str, Any]] | None = None
    """If asked for: by source, the number of its `candidates` and the ids of its `picks`."""

    def __init__(
        self,
        answer: _native.Answer,
        read_attributes: Callable[[list[int]], list[dict[str, Value]]],
        has_prices: bool,
        ids: list[str],
        unknown_ids: list[str],
        index_version: str,
        took_ms: float,
        gains: list[float] | None = None,  # under an objective written in Python
    ) -> None:
        self._answer, self._gains = answer, gains
        self._read_attributes = read_attributes
        self._has_prices = has_prices
        self.ids = ids
        self.conversion = answer.conversion
        self.candidates = answer.candidates
        self.degraded = answer.degraded
        self.unknown_ids = unknown_ids
        self.index_version = index_version
        self.took_ms = took_ms
        self.submodular = answer.submodular
        """For the revenue objective: whether greedy's guarantee applied to the candidates."""

    @property
    def revenue(self) -> float | None:
        """Σ price · probability. None without prices or without a history."""
        figures = self._answer.figures
        return figures.revenue if figures and self._has_prices else None

    @cached_property
    def items(self) -> list[OfferItem]:
        """The items in the order chosen. Their attributes are read on first use."""
        return [OfferItem(**item) for item in self._item_dicts()]

    def to_dict(self) -> dict[str, Any]:
        """The offer as `POST /recommend` returns it."""
        money: dict[str, Any] = {"revenue": self.revenue} if self._has_prices else {}
        if self.submodular is not None:
            money["submodular"] = self.submodular
        reply = {
            "items": self._item_dicts(),
            "conversion": self.conversion,
            **money,
            "candidates": self.candidates,
            "unknown_ids": self.unknown_ids,
            "degraded": self.degraded,
            "index_version": self.index_version,
            "took_ms": round(self.took_ms, 3),
        }
        if self.explain is not None:
            reply["explain"] = self.explain
        return reply

    def _item_dicts(self) -> list[dict[str, Any]]:
        figures, rows = self._answer.figures, self._answer.rows
        blank = [None] * len(rows)
        return [
            {"id": id_, "gain": gain, "probability": chance, "because": entry, "attributes": values}
            for id_, gain, chance, entry, values in zip(
                self.ids,
                self._gains or (figures.gains if figures else blank),
                figures.probabilities if figures else blank,
                figures.because if figures else blank,
                self._read_attributes(rows),
                strict=True,
            )
        ]

    def __repr__(self) -> str:
        return f"Offer(ids={self.ids!r}, conversion={self.conversion!r})"


def answer_of(offer: Offer) -> _native.Answer:
    """The rows, counters and timings behind an offer. They are no part of the public class."""
    return offer._answer  # noqa: SLF001
