"""The baselines that learn nothing of their own. Each gives an offer for every history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from offerset._model import baseline_point

from .._learning import OFFER, Vectors, import_extra
from .._runtime import spans
from .._training import Sequences

Histories = Sequence[Sequence[int] | NDArray[np.int32]]

_MMR_POOL, _MMR_DIVERSITY = 100, 0.3


def top(
    scores_of: Callable[[slice], NDArray[np.floating]], histories: Histories, count: int = OFFER
) -> list[list[int]]:
    """Returns the best items outside each history. A score of -infinity is never offered."""
    offers = []
    for part in spans(len(histories), 64):
        for scores, history in zip(scores_of(part), histories[part], strict=True):
            scores[history] = -np.inf
            best = np.argpartition(-scores, min(count, len(scores) - 1))[:count]
            offers.append([int(i) for i in best[np.argsort(-scores[best])] if scores[i] > -np.inf])
    return offers


def best_sellers(training: Sequences, histories: Histories) -> list[list[int]]:
    order = np.argsort(-training.users_of_items(), kind="stable")
    heads = (order[: OFFER + len(history)] for history in histories)
    return [
        head[~np.isin(head, h)][:OFFER].tolist() for head, h in zip(heads, histories, strict=True)
    ]


@dataclass(frozen=True)
class Nearest:
    """One point for a user, and the items nearest to it by v·u + bonus(v)."""

    vectors: Vectors
    bonus: NDArray[np.float32]

    def points(self, kind: str, histories: Histories) -> Vectors:
        return np.array([baseline_point(kind, self.vectors[list(own)]) for own in histories])

    def offers(self, points: Vectors, histories: Histories, count: int = OFFER) -> list[list[int]]:
        return top(lambda part: points[part] @ self.vectors.T + self.bonus, histories, count)

    def diversified(self, points: Vectors, histories: Histories) -> list[list[int]]:
        """Chooses by Pyversity's maximal marginal relevance, among the 100 nearest."""
        diversify, offers = import_extra("pyversity").diversify, []
        for point, pool in zip(points, self.offers(points, histories, _MMR_POOL), strict=True):
            scores = self.vectors[pool] @ point + self.bonus[pool]
            order = diversify(self.vectors[pool], scores, OFFER, "mmr", _MMR_DIVERSITY).indices
            offers.append([pool[position] for position in order])
        return offers
