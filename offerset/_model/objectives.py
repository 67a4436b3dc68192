"""Objectives written in Python, and the two that the paper names beside the logit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from .checks import finite
from .errors import unexpected

Doubles = NDArray[np.float64]


@dataclass(frozen=True)
class Candidates:
    """The eligible items that the search found, the nearest to the history first."""

    ids: list[str]
    vectors: NDArray[np.float32]
    """[candidates, dimension], of unit length."""
    prior: NDArray[np.float32]
    cosines: NDArray[np.float32]
    """[candidates, known history entries]. With a user model, these are with the entries' types."""
    weights: Doubles
    """The weights of the known history entries. They add up to 1."""


@runtime_checkable
class Objective(Protocol):
    """A set function for greedy to maximise. Its guarantee needs a monotone, submodular one."""

    def gains(self, candidates: Candidates, chosen: Sequence[int]) -> NDArray[np.floating]:
        """Returns what each candidate would add to the candidates at the positions `chosen`."""


@dataclass(frozen=True)
class Coverage:
    """The share of the history with an offered item at cosine `threshold` or more.

    It has no noise.
    """

    threshold: float

    def __post_init__(self) -> None:
        if not -1 <= finite(self.threshold, "threshold") <= 1:
            raise unexpected("threshold", "a cosine, from -1 to 1", self.threshold)

    def gains(self, candidates: Candidates, chosen: Sequence[int]) -> Doubles:
        covers = candidates.cosines >= self.threshold
        gains: Doubles = covers @ (candidates.weights * ~covers[list(chosen)].any(axis=0))
        return gains


@dataclass(frozen=True)
class NormalNoise:
    """Conversion when utilities, v·u + sigma · prior(v) if v·u > 0, carry normal noise.

    Each item's noise, and that of choosing nothing, has the standard deviation `sigma`.
    """

    sigma: float
    no_choice_utility: float

    def __post_init__(self) -> None:
        finite(self.no_choice_utility, "no_choice_utility")
        if finite(self.sigma, "sigma") <= 0:
            raise unexpected("sigma", "a number above 0", self.sigma)

    def gains(self, candidates: Candidates, chosen: Sequence[int]) -> Doubles:
        # An item that lies t deviations below choosing nothing adds, for one entry,
        # E[P(z) · Q(z + t)], where z is the noise of choosing nothing, Q the normal upper tail and
        # P(z) the chance that no chosen item wins. That is smooth in t, so it is tabulated.
        lags = (self.no_choice_utility - candidates.cosines.astype(np.float64)) / self.sigma
        lags = np.where(candidates.cosines > 0, lags - candidates.prior[:, None], np.inf)
        density = np.exp(-(_NOISE**2) / 2) / math.sqrt(2 * math.pi) * _STEP
        unbeaten = np.prod(_tail(-(lags[list(chosen), :, None] + _NOISE)), axis=0)
        tables = np.log(np.maximum((unbeaten * density) @ _tails_of_lags(), 1e-300))
        gains = np.zeros(len(lags))
        for lag, table, weight in zip(lags.T, tables, candidates.weights, strict=True):
            gains += weight * np.exp(np.interp(lag, _LAGS, table, right=-np.inf))
        return gains


_STEP = 0.25
_NOISE = np.arange(-30, 9, _STEP)
_LAGS = np.arange(-12, 50, 0.02)


def _tail(x: Doubles) -> Doubles:
    tail: Doubles = np.vectorize(math.erfc, otypes=[float])(x / math.sqrt(2)) / 2
    return tail


@cache
def _tails_of_lags() -> Doubles:
    return _tail(_NOISE[:, None] + _LAGS)
