"""What offerset is compared with. Each gives the items of an offer for every history."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._learning import (
    OFFER,
    STRETCH,
    Fold,
    Sequences,
    Vectors,
    as_matrix,
    import_extra,
    merits,
    train_als,
)
from .._runtime import spans

Histories = Sequence[Sequence[int] | NDArray[np.int32]]

_MMR_POOL, _MMR_DIVERSITY = 100, 0.3


def top(
    scores_of: Callable[[slice], NDArray[np.floating]], histories: Histories, count: int = OFFER
) -> list[list[int]]:
    """The best-scoring items outside each history. A score of -infinity is never offered."""
    offers = []
    for part in spans(len(histories), 64):
        for scores, history in zip(scores_of(part), histories[part], strict=True):
            scores[history] = -np.inf
            best = np.argpartition(-scores, min(count, len(scores) - 1))[:count]
            offers.append([int(i) for i in best[np.argsort(-scores[best])] if scores[i] > -np.inf])
    return offers


def best_sellers(training: Sequences, histories: Histories) -> list[list[int]]:
    order = np.argsort(-training.users_of_items(), kind="stable")
    return [[int(i) for i in order[: OFFER + len(h)] if i not in h][:OFFER] for h in histories]


@dataclass(frozen=True)
class Nearest:
    """One point for a user, and the items nearest to it by v·u + bonus(v)."""

    vectors: Vectors
    bonus: NDArray[np.float32]

    def mean_points(self, histories: Histories) -> Vectors:
        return np.array([self.vectors[list(h)].sum(axis=0) / max(1, len(h)) for h in histories])

    def last_points(self, histories: Histories) -> Vectors:
        return self.mean_points([history[-1:] for history in histories])

    def offers(self, points: Vectors, histories: Histories, count: int = OFFER) -> list[list[int]]:
        return top(lambda part: points[part] @ self.vectors.T + self.bonus, histories, count)

    def diversified(self, points: Vectors, histories: Histories) -> list[list[int]]:
        """Pyversity's maximal marginal relevance, over the 100 nearest."""
        diversify, offers = import_extra("pyversity").diversify, []
        for point, pool in zip(points, self.offers(points, histories, _MMR_POOL), strict=True):
            scores = self.vectors[pool] @ point + self.bonus[pool]
            order = diversify(self.vectors[pool], scores, OFFER, "mmr", _MMR_DIVERSITY).indices
            offers.append([pool[position] for position in order])
        return offers


@dataclass(frozen=True)
class Als:
    """`implicit`'s own recommendation: fold the history in, and rank by inner product."""

    penalty: float = 10
    confidence: float = 4
    stretches: bool = False

    def offers(
        self, training: Sequences, histories: Histories, dim: int, seed: int
    ) -> list[list[int]]:
        data = training.stretches(STRETCH) if self.stretches else training
        model = train_als(data, dim, seed, self.penalty, self.confidence)
        starts = np.cumsum([0, *map(len, histories)])
        taken = Sequences(starts, np.concatenate(histories), training.item_count)
        users = model.recalculate_user(np.arange(len(histories)), as_matrix(taken))
        return top(lambda part: users[part] @ model.item_factors.T, histories)

    def __str__(self) -> str:
        data = "stretches of histories" if self.stretches else "whole histories"
        return f"regularization {self.penalty:g}, alpha {self.confidence:g}, {data}"


def tuned_als(folds: list[Fold], dim: int, seed: int) -> Als:
    """The best of ten settings, on the held-out users and by the merit that our own fit uses."""

    def merit(als: Als) -> float:
        return sum(
            sum(merits(f.cases, als.offers(f.training, [c.history for c in f.cases], dim, seed)))
            for f in folds
        )

    settings = itertools.product([(1, 1), (10, 2), (30, 4), (100, 10), (300, 10)], [False, True])
    return max((Als(*pair, cut) for pair, cut in settings), key=merit) if folds else Als()
