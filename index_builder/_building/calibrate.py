"""Finds the no-choice utility at which a typical offer converts at a given rate."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from offerset._model import LARGEST_EXPONENT, ChoiceModel
from offerset._search import Types

from .._runtime import parallel_map

CONVERSION = 0.05
_USERS = 200
_User = TypeVar("_User")


def calibrated_model(
    vectors: NDArray[np.float32],
    prior: NDArray[np.float32],
    sigma: float,
    users: list[_User],
    offers: Callable[[ChoiceModel], Callable[[_User], list[int]]],
    types: Callable[[_User], Types],
    conversion: float = CONVERSION,
    typical: Callable[[NDArray[np.float64]], Any] = np.median,
) -> ChoiceModel:
    """Returns the model under which the typical user converts at `conversion`.

    `offers(model)` makes a function from a user to the rows that they would be offered.
    """
    top = 1 + sigma * float(prior.max())  # no item's utility is higher
    lowest = top - sigma * (LARGEST_EXPONENT - 1)
    users = users[:_USERS]
    mixtures = [types(user) for user in users]
    utility = top + 5 * sigma
    # The best offer depends on the utility, but little: two rounds settle it.
    for _ in range(2):
        offered = parallel_map(offers(ChoiceModel(sigma, utility)), users)
        attracted = [
            (totals, own.weights)
            for own, rows in zip(mixtures, offered, strict=True)
            if np.isfinite(
                totals := _log_totals(own.vectors, vectors[rows], prior[rows], sigma)
            ).any()
        ]
        if not attracted:
            break
        highest = top + sigma * math.log(100 / conversion)
        utility = sigma * _solve(attracted, conversion, typical, lowest / sigma, highest / sigma)
    return ChoiceModel(sigma, round(utility, 6))


def _log_totals(
    types: NDArray[np.float32],
    items: NDArray[np.float32],
    prior: NDArray[np.float32],
    sigma: float,
) -> NDArray[np.float64]:
    """Returns ln Σ a(v, u) for each type, at a no-choice utility of 0."""
    cosines = types.astype(np.float64) @ items.T
    exponents = np.where(cosines > 0, cosines / sigma + prior, -np.inf)
    totals: NDArray[np.float64] = np.logaddexp.reduce(exponents, axis=1, initial=-np.inf)
    return totals


def _solve(
    users: list[tuple[NDArray[np.float64], list[float]]],
    conversion: float,
    typical: Callable[[NDArray[np.float64]], Any],
    low: float,
    high: float,
) -> float:
    """Bisects for the no-choice utility, over sigma, at which a typical user has `conversion`.

    Each user comes as the log totals of their types, and the types' weights.
    """
    flat = np.concatenate([totals for totals, _ in users])
    shares = np.concatenate([np.divide(weights, sum(weights)) for _, weights in users])
    starts = np.cumsum([0] + [len(weights) for _, weights in users[:-1]])
    for _ in range(50):
        middle = (low + high) / 2
        chances = np.exp(-np.logaddexp(0, middle - flat))
        reached = typical(np.add.reduceat(chances * shares, starts))
        low, high = (middle, high) if reached > conversion else (low, middle)
    return high
