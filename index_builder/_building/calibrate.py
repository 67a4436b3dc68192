"""Finds the no-choice utility at which a typical offer converts at a given rate."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offerset._model import LARGEST_EXPONENT, ChoiceModel

from .._runtime import parallel_map
from .draft import OfferFunction
from .users import User

CONVERSION = 0.05
_USERS = 200


def calibrated_model(
    vectors: NDArray[np.float32],
    prior: NDArray[np.float32],
    sigma: float,
    users: list[User],
    offers: Callable[[ChoiceModel], OfferFunction],
    conversion: float = CONVERSION,
    typical: Callable[[NDArray[np.float64]], Any] = np.median,
) -> ChoiceModel:
    """The model under which the typical user converts at `conversion`.

    `offers(model)` makes a function from a user to the rows that they would be offered.
    """
    top = 1 + sigma * float(prior.max())  # no item's utility is higher
    lowest = top - sigma * (LARGEST_EXPONENT - 1)
    users = users[:_USERS]
    utility = top + 5 * sigma
    # The best offer depends on the utility, but little: two rounds settle it.
    for _ in range(2):
        offered = parallel_map(offers(ChoiceModel(sigma, utility)), users)
        attractions = [
            _log_totals(vectors[user], vectors[rows], prior[rows], sigma)
            for user, rows in zip(users, offered, strict=True)
        ]
        attractions = [each for each in attractions if np.isfinite(each).any()]
        if not attractions:
            break
        highest = top + sigma * math.log(100 / conversion)
        utility = sigma * _solve(attractions, conversion, typical, lowest / sigma, highest / sigma)
    return ChoiceModel(sigma, round(utility, 6))


def _log_totals(
    entries: NDArray[np.float32],
    items: NDArray[np.float32],
    prior: NDArray[np.float32],
    sigma: float,
) -> NDArray[np.float64]:
    """ln Σ a(v, u) for each entry, at a no-choice utility of 0."""
    cosines = entries.astype(np.float64) @ items.T
    exponents = np.where(cosines > 0, cosines / sigma + prior, -np.inf)
    totals: NDArray[np.float64] = np.logaddexp.reduce(exponents, axis=1, initial=-np.inf)
    return totals


def _solve(
    attractions: list[NDArray[np.float64]],
    conversion: float,
    typical: Callable[[NDArray[np.float64]], Any],
    low: float,
    high: float,
) -> float:
    flat, sizes = np.concatenate(attractions), np.array([len(each) for each in attractions])
    for _ in range(50):
        middle = (low + high) / 2
        chances = np.exp(-np.logaddexp(0, middle - flat))
        reached = typical(np.add.reduceat(chances, np.cumsum(sizes) - sizes) / sizes)
        low, high = (middle, high) if reached > conversion else (low, middle)
    return high
