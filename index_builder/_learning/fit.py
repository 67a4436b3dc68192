"""Chooses the method, sigma and the prior by what held-out users took next."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from offerset._model import ChoiceModel

from .._building import DraftIndex, calibrated_model
from .._runtime import Progress, parallel_map
from .methods import Method, Vectors
from .sequences import Sequences
from .validation import Fold, merits

_SIGMAS = (0.02, 0.035, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45, 0.7, 1.0)
_STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0, 1.4, 2.0)
_FULL_VOTES = 30
_CALIBRATION_USERS = 40


@dataclass(frozen=True)
class Recipe:
    """prior = strength · ln(users of the item + ½).

    If `tapered`, a user's n-th item counts min(1, 30/n), so that a few heavy users weigh less.
    """

    method: Method
    sigma: float = 0.22
    strength: float = 0.75
    tapered: bool = True

    def prior(self, sequences: Sequences) -> NDArray[np.float32]:
        votes = np.minimum(1, _FULL_VOTES / (sequences.positions() + 1)) if self.tapered else None
        users = np.bincount(sequences.items, votes, sequences.item_count)
        prior: NDArray[np.float32] = (self.strength * np.log(users + 0.5)).astype(np.float32)
        return prior

    def __str__(self) -> str:
        prior = f"{'tapered ' * self.tapered}prior at strength {self.strength:g}"
        return f"{self.method.name}, sigma {self.sigma:g}, {prior}"


class PlacedItems:
    """The items that have a vector, numbered among themselves."""

    def __init__(self, vectors: Vectors) -> None:
        self.items = np.flatnonzero(vectors.any(axis=1))
        self.vectors = vectors[self.items]
        self._place = np.full(len(vectors), -1)
        self._place[self.items] = np.arange(len(self.items))

    def rows(self, history: NDArray[np.int32]) -> list[int]:
        return [row for row in self._place[history].tolist() if row >= 0]


def _merits(recipe: Recipe, placed: PlacedItems, fold: Fold, conversion: float) -> list[float]:
    prior = recipe.prior(fold.training)[placed.items]
    draft = DraftIndex(placed.vectors, prior, recipe.sigma, np.random.default_rng(0))
    users = [placed.rows(case.history) for case in fold.cases]
    some = [user for user in users if user][:_CALIBRATION_USERS]
    model: ChoiceModel = calibrated_model(
        placed.vectors, prior, recipe.sigma, some, draft.offers, conversion
    )
    offers = parallel_map(draft.offers(model), users)
    return merits(fold.cases, (placed.items[offer].tolist() for offer in offers))


def _climb(
    start: Recipe, folds: list[Fold], placed: list[PlacedItems], conversion: float
) -> tuple[Recipe, float]:
    """Step to the best neighbour on the grid until none is better."""
    tried: dict[Recipe, float] = {}

    def merit(recipe: Recipe) -> float:
        if recipe not in tried:
            found = [_merits(recipe, *pair, conversion) for pair in zip(placed, folds, strict=True)]
            tried[recipe] = float(np.mean(list(itertools.chain(*found))))
        return tried[recipe]

    def neighbours(recipe: Recipe) -> list[Recipe]:
        s, p = _SIGMAS.index(recipe.sigma), _STRENGTHS.index(recipe.strength)
        # Offers change least along sigma · strength, so that diagonal is a step of its own.
        steps = [(s + i, p + j) for i, j in [(0, 1), (0, -1), (1, 0), (-1, 0), (1, -1), (-1, 1)]]
        return [
            replace(recipe, sigma=_SIGMAS[i], strength=_STRENGTHS[j])
            for i, j in steps
            if 0 <= i < len(_SIGMAS) and 0 <= j < len(_STRENGTHS)
        ] + [replace(recipe, tapered=not recipe.tapered)]

    best = start
    while (better := max([best, *neighbours(best)], key=merit)) != best:
        best = better
    return best, merit(best)


def fit_recipe(
    folds: list[Fold],
    methods: list[Method],
    dim: int,
    seed: int,
    conversion: float,
    progress: Progress,
) -> Recipe:
    best, most = Recipe(methods[0]), -1.0
    if not folds:
        progress.note(f"Too few users to hold some out, so nothing is fitted: {best}")
        return best
    for method in methods:
        placed = [PlacedItems(method.learn(fold.training, dim, seed)) for fold in folds]
        recipe, merit = _climb(replace(best, method=method), folds, placed, conversion)
        progress.note(f"  {merit:.3f} on held-out users: {recipe}")
        if merit > most:
            best, most = recipe, merit
    return best
