"""Held-out users to choose settings on. Our model and the ALS baseline get the same ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .sequences import Sequences

HISTORY, FUTURE, OFFER = 10, 20, 10

_FOLDS = 5
_WINDOWS = 3  # cases from one user
_MOST_CASES = 2000
_MOST_EVENTS = 2_000_000  # settings for a larger log are chosen on a sample of its users
_SMALL_LOG = 400_000  # a log of fewer events affords more folds, and needs them
_FEWEST_CASES = 30


@dataclass(frozen=True)
class Case:
    history: NDArray[np.int32]
    future: NDArray[np.int32]


@dataclass(frozen=True)
class Fold:
    training: Sequences
    cases: list[Case]


def _cases(items: NDArray[np.int32]) -> list[Case]:
    if len(items) <= HISTORY:
        return [Case(items[: len(items) // 2], items[len(items) // 2 :])] * (len(items) > 1)
    starts = range(0, len(items) - HISTORY, HISTORY + FUTURE)[:_WINDOWS]
    return [Case(items[s : s + HISTORY], items[s + HISTORY : s + HISTORY + FUTURE]) for s in starts]


def make_folds(sequences: Sequences, rng: np.random.Generator) -> list[Fold]:
    """None if the log has too few users with two items to choose anything on."""
    users = rng.permutation(len(sequences))
    lengths = np.diff(sequences.starts)[users]
    users = users[: np.searchsorted(np.cumsum(lengths), _MOST_EVENTS) + 1]
    count = int(np.clip(_SMALL_LOG // len(sequences.items), 1, _FOLDS))
    folds = []
    for fold in range(count):
        cases: list[Case] = []
        held_out = []
        for user in users[fold::_FOLDS]:
            if len(cases) < _MOST_CASES // count and (own := _cases(sequences[user])):
                cases += own
                held_out.append(user)
        folds.append(Fold(sequences.select(np.setdiff1d(users, held_out)), cases))
    enough = sum(len(fold.cases) for fold in folds) >= _FEWEST_CASES
    return [fold for fold in folds if fold.cases and len(fold.training)] if enough else []


def merits(cases: Iterable[Case], offers: Iterable[Sequence[int]]) -> list[float]:
    """The root of each offer's hits: steadier than the hit rate, and a first hit counts most."""
    pairs = zip(cases, offers, strict=True)
    return [len(set(offer).intersection(case.future.tolist())) ** 0.5 for case, offer in pairs]
