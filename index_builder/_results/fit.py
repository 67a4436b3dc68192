"""Fits sigma and the no-choice utility to what users chose, by maximum likelihood.

An item's odds are exp(slope · (cosine − centre) + level + prior), where the slope is 1 / sigma.
"""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from offerset._events import Detail, OfferRecord

from .arms import FEWEST_BUYERS, Doubles, Z

_MOST_OFFERS, _MOST_COSINES = 200_000, 10_000_000
_MOST_OF_ONE_USER = 20  # offers, so that a crawler does not set the model
_FEWEST_CONVERSIONS = 100
_WIDEST = 0.5  # a sigma whose interval reaches further than this share of it is not known yet
_STEPS = 100


class _Choice(NamedTuple):
    user: str
    detail: Detail
    counts: list[bool]  # for each item, whether choosing it would explain what happened
    converted: bool


class Choices:
    """Gathers the offers that have their detail, with what was chosen from each."""

    def __init__(self) -> None:
        self._offers: list[_Choice] = []
        self._cosines, self._by_user = 0, Counter[str]()

    @property
    def is_full(self) -> bool:
        return len(self._offers) >= _MOST_OFFERS or self._cosines >= _MOST_COSINES

    def add(self, offer: OfferRecord, user: str | None, taken: list[str]) -> None:
        """The first event on an offered item is the choice. Any other says only that one was."""
        user = user or offer.id
        if (
            not self.is_full
            and self._by_user[user] < _MOST_OF_ONE_USER
            and (detail := offer.detail)
        ):
            chosen = next((id_ for id_ in taken if id_ in offer.items), None)
            counts = [bool(taken) and chosen in (None, id_) for id_ in offer.items]
            self._offers.append(_Choice(user, detail, counts, bool(taken)))
            self._cosines += detail.cosines.size
            self._by_user[user] += 1

    def fit(self) -> dict[str, Any]:
        """The result lacks `sigma` and `no_choice_utility` if it is too early to tell."""
        buyers = [offer.user for offer in self._offers if offer.converted]
        found: dict[str, Any] = {"offers": len(self._offers), "conversions": len(buyers)}
        if len(buyers) >= _FEWEST_CONVERSIONS and len(set(buyers)) >= FEWEST_BUYERS:
            found |= _Likelihood(self._offers).estimates()
        return found | {"too_early": "sigma" not in found}


class _Likelihood:
    """Holds a row for each offer and type, and a value for each item that attracts a row's type."""

    def __init__(self, offers: list[_Choice]) -> None:
        shown = [offer.detail for offer in offers]
        items, types = np.array([each.cosines.shape for each in shown]).T
        self._weights = np.concatenate([each.weights for each in shown])
        self._offer = np.repeat(np.arange(len(shown)), types)  # of each row
        cosines = np.concatenate([each.cosines.T.ravel() for each in shown])
        attracts = cosines > 0
        self._row = np.repeat(np.arange(len(self._offer)), items[self._offer])[attracts]
        self._prior = np.concatenate([np.tile(x.priors, len(x.weights)) for x in shown])[attracts]
        self._counts = np.concatenate([x.counts * len(x.detail.weights) for x in offers])[attracts]
        self._centre = float(cosines[attracts].mean()) if attracts.any() else 0.0
        self._cosine = cosines[attracts] - self._centre
        self._declined = ~np.array([offer.converted for offer in offers])
        self._user = np.unique([offer.user for offer in offers], return_inverse=True)[1]

    def _at(self, point: Doubles) -> tuple[float, Doubles]:
        """Returns the log-likelihood, and each offer's gradient by the slope and the level."""

        def by_row(values: Doubles) -> Doubles:
            return np.bincount(self._row, values, len(self._offer)).astype(np.float64)

        def by_offer(values: Doubles) -> Doubles:
            return np.bincount(self._offer, values * self._weights).astype(np.float64)

        odds = np.exp(np.minimum(300, point[0] * self._cosine + point[1] + self._prior))
        chosen = odds * self._counts
        total = 1 + by_row(odds)
        share = (self._declined[self._offer] + by_row(chosen)) / total
        chance = by_offer(share)
        gradient = [
            by_offer((by_row(chosen * x) - share * by_row(odds * x)) / total)
            for x in (self._cosine, 1.0)
        ]
        possible = chance > 0  # the model gives no chance to an item that attracts no type
        scores = np.column_stack(gradient) / np.where(possible, chance, np.inf)[:, None]
        return float(np.log(chance[possible]).sum()), scores

    def _maximum(self) -> Doubles | None:
        """Steps by the scores' outer products (the BHHH method), halved until they gain."""
        usual = np.logaddexp.reduce(5 * self._cosine + self._prior) - math.log(len(self._offer))
        point = np.array([5.0, -2 - usual])
        value, scores = self._at(point)
        for _ in range(_STEPS):
            step = np.linalg.lstsq(scores.T @ scores, gradient := scores.sum(axis=0))[0]
            if gradient @ step < 1e-4:
                return point
            for _ in range(30):
                if (tried := self._at(point + step))[0] > value:
                    break
                step /= 2
            else:
                return None
            point, (value, scores) = point + step, tried
        return None

    def estimates(self) -> dict[str, Any]:
        """Returns estimates with sandwich intervals, since a user's offers are alike."""
        if not len(self._cosine) or (point := self._maximum()) is None or point[0] <= 0:
            return {}
        scores = self._at(point)[1]
        slopes = [self._at(point + 1e-4 * x)[1].sum(axis=0) - scores.sum(axis=0) for x in np.eye(2)]
        if np.linalg.cond(curvature := np.array(slopes) / 1e-4) > 1e8:
            return {}
        by_user = np.column_stack([np.bincount(self._user, each) for each in scores.T])
        effects = by_user @ np.linalg.inv(curvature)
        slope, level = point
        estimates = {}
        for name, value, gradient in (
            ("sigma", 1 / slope, [-1 / slope**2, 0]),
            ("no_choice_utility", self._centre - level / slope, [level / slope**2, -1 / slope]),
        ):
            reach = Z * float(np.linalg.norm(effects @ np.array(gradient)))
            estimates[name] = {"value": value, "low": value - reach, "high": value + reach}
        sigma = estimates["sigma"]
        is_known = (
            sigma["high"] < (1 + _WIDEST) * sigma["value"] and 0.001 <= sigma["value"] <= 1000
        )
        return {
            n: {k: float(x) for k, x in own.items()} for n, own in estimates.items() if is_known
        }
