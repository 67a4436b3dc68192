"""Each arm's conversion and revenue. A user's offers go together, so intervals are over users."""

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offerset._events import OfferRecord

Doubles = NDArray[np.float64]

# Below these, the intervals do not hold: users in an arm, and those of them who converted.
FEWEST_USERS, FEWEST_BUYERS = 100, 20
Z = NormalDist().inv_cdf(0.975)


class Tally:
    """Of one arm, by user. An offer without one counts as a user of its own."""

    def __init__(self) -> None:
        self._users: dict[str, list[float]] = defaultdict(lambda: [0.0] * 6)

    def add(self, offer: OfferRecord, taken: list[str]) -> None:
        own, shown = self._users[offer.user or offer.id], offer.shown
        own[0] += 1
        own[1] += bool(taken)
        if taken:
            own[2] += sum(
                p or 0 for x, p in zip(shown.ids, shown.prices, strict=True) if x in taken
            )
        if offer.conversion is not None:
            own[3:] = own[3] + 1, own[4] + bool(taken), own[5] + offer.conversion

    def arm(self) -> "Arm":
        offers, converted, revenue, *predicted = np.array(list(self._users.values())).T
        return Arm(offers, converted, revenue, *predicted)


@dataclass(frozen=True)
class Arm:
    """Each has a number for each user. The last three are of the offers that had a prediction."""

    offers: Doubles
    converted: Doubles
    revenue: Doubles
    predictions: Doubles
    observed: Doubles
    predicted: Doubles

    @property
    def is_too_early(self) -> bool:
        buyers = int(np.count_nonzero(self.converted))
        return len(self.offers) < FEWEST_USERS or buyers < FEWEST_BUYERS

    def summary(self) -> dict[str, Any]:
        has_predictions, count = self.predictions.any(), self.predictions.sum()
        return {
            "users": len(self.offers),
            "offers": int(self.offers.sum()),
            "conversions": int(self.converted.sum()),
            "conversion": _share(self.converted, self.offers),
            "revenue": _interval(*_ratio(self.revenue, self.offers), Z, least=0),
            "predicted": float(self.predicted.sum() / count) if has_predictions else None,
            "observed": _share(self.observed, self.predictions) if has_predictions else None,
            "too_early": self.is_too_early,
        }


def compared(arms: dict[str, Arm]) -> list[dict[str, Any]]:
    """Our arm against each other. The intervals are widened so that all hold at once, at 95%."""
    ours = next((name for name in arms if name.startswith("offerset")), next(iter(arms)))
    z = NormalDist().inv_cdf(1 - 0.025 / max(1, len(arms) - 1))
    found = []
    for name in (name for name in arms if name != ours):
        pair: dict[str, Any] = {"arm": ours, "against": name}
        for measure, field in (("conversion", "converted"), ("revenue", "revenue")):
            (first, spread), (second, other) = (
                _ratio(getattr(arm, field), arm.offers) for arm in (arms[ours], arms[name])
            )
            pair[measure] = _interval(first - second, math.hypot(spread, other), z)
        lead = pair["conversion"]
        pair["verdict"] = (
            "better" if lead["low"] > 0 else "worse" if lead["high"] < 0 else "unclear"
        )
        if arms[ours].is_too_early or arms[name].is_too_early:
            pair["verdict"] = "too early"
        found.append(pair)
    return found


def _ratio(totals: Doubles, offers: Doubles) -> tuple[float, float]:
    """The total for an offer, and its standard error by the delta method."""
    value, users = totals.sum() / offers.sum(), np.count_nonzero(offers)
    squares = np.square(totals - value * offers).sum() * users / max(1, users - 1)
    return float(value), float(math.sqrt(squares) / offers.sum())


def _interval(value: float, error: float, z: float, least: float = -math.inf) -> dict[str, float]:
    return {"value": value, "low": max(least, value - z * error), "high": value + z * error}


def _share(converted: Doubles, offers: Doubles) -> dict[str, float]:
    """Wilson's interval, for as many independent offers as would give this standard error."""
    value, error = _ratio(converted, offers)
    count = value * (1 - value) / error**2 if error else float(np.count_nonzero(offers))
    centre, scale = value + Z**2 / 2 / count, 1 + Z**2 / count
    reach = Z * math.sqrt(value * (1 - value) / count + (Z / 2 / count) ** 2)
    low, high = max(0, (centre - reach) / scale), min(1, (centre + reach) / scale)
    return {"value": value, "low": low, "high": high}
