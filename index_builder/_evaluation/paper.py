"""The paper's Table 1 and Table 2, on this log's vectors, with prior 0."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offerset._model import ChoiceModel

from .._building import DraftIndex, User, calibrated_model
from .._catalog import make_catalog
from .._learning import Vectors
from .baselines import Nearest
from .metrics import Doubles, auc_and_average_precision
from .served import rows_of, served_offers

# Farias, Li and Sinha's results on Outbrain: sigma, and the conversion of LSS, Mean and Last.
OUTBRAIN = (
    (0.01, 0.061, 0.041, 0.037),
    (0.01, 0.024, 0.016, 0.015),
    (0.1, 0.064, 0.060, 0.049),
    (0.1, 0.021, 0.020, 0.016),
    (1.0, 0.042, 0.042, 0.038),
    (1.0, 0.021, 0.021, 0.019),
)
_EXPONENTS = (0.2, 0.5, 0.7, 1.0)
_SHOWN, _REPLICATES, _MOST_USERS = 100, 20, 300


@dataclass(frozen=True)
class Experiment:
    """The data for the paper's tables. Every item is given as a row of `vectors`."""

    vectors: Vectors
    popularity: NDArray[np.intp]
    training: list[User]
    histories: list[User]
    later: list[User]  # all that each test user took after their history

    def tables(self, seed: int) -> dict[str, Any]:
        rng = np.random.default_rng(seed)
        prior = np.zeros(len(self.vectors), np.float32)
        draft = DraftIndex(self.vectors, prior, 1, rng)
        models = [
            calibrated_model(
                self.vectors, prior, sigma, self.training, draft.offers, draft.types, level, np.mean
            )
            for sigma, level, _, _ in OUTBRAIN
        ]
        return {"table_1": self._table_1(models[::2], rng), "table_2": self._table_2(models, seed)}

    def _points(self) -> dict[str, Vectors]:
        nearest = Nearest(self.vectors, np.zeros(1, np.float32))
        mean = nearest.points("mean", self.histories)
        mean /= np.maximum(np.linalg.norm(mean, axis=1, keepdims=True), 1e-12)
        return {"Mean": mean, "Last": nearest.points("last", self.histories)}

    def _table_2(self, models: list[ChoiceModel], seed: int) -> list[dict[str, Any]]:
        nearest = Nearest(self.vectors, np.zeros(1, np.float32))
        others = {
            name: nearest.offers(each, self.histories) for name, each in self._points().items()
        }
        rows = []
        for model, (_, *theirs) in zip(models, OUTBRAIN, strict=True):
            ours = served_offers(
                make_catalog(self.vectors), model, self.training, self.histories, seed, "lss"
            )
            offers = {"LSS": rows_of(ours), **others}
            values = np.array(
                [
                    [
                        self._conversion(model, *pair)
                        for pair in zip(each, self.histories, strict=True)
                    ]
                    for each in offers.values()
                ]
            )
            wins = values >= values.max(axis=0) * (1 - 1e-9)  # a tie is shared
            rows.append(
                {
                    "sigma": model.sigma,
                    "no_choice_utility": model.no_choice_utility,
                    "conversion": dict(zip(offers, values.mean(axis=1).tolist(), strict=True)),
                    "win_share": dict(
                        zip(offers, (wins / wins.sum(0)).mean(1).tolist(), strict=True)
                    ),
                    "paper_conversion": dict(zip(offers, theirs, strict=True)),
                }
            )
        return rows

    def _conversion(self, model: ChoiceModel, offer: list[int], history: User) -> float:
        totals = _attraction(model, self.vectors[offer] @ self.vectors[history].T).sum(axis=0)
        return float(np.mean(totals / (1 + totals)))

    def _table_1(self, models: list[ChoiceModel], rng: np.random.Generator) -> list[dict[str, Any]]:
        points, rows = self._points(), []
        for exponent in _EXPONENTS:
            taken, weights = [], self.popularity.astype(np.float64) ** exponent
            scores: dict[tuple[ChoiceModel, str], list[Doubles]] = defaultdict(list)
            for user, history in enumerate(self.histories[:_MOST_USERS]):
                shown = self._shown(weights.copy(), history, rng)
                taken.append(np.isin(shown, self.later[user]))
                types = {
                    "Mixed": self.vectors[history],
                    **{n: p[[user]] for n, p in points.items()},
                }
                for name, entries in types.items():
                    cosines = self.vectors[shown] @ entries.T
                    for model in models:
                        a = _attraction(model, cosines)
                        scores[model, name].append((a / (1 + a)).mean(axis=1))
            for model in models:
                row: dict[str, Any] = {"sigma": model.sigma, "exponent": exponent}
                row |= {"auc": {}, "average_precision": {}}
                for name in ("Mixed", *points):
                    pooled = np.concatenate(scores[model, name]), np.concatenate(taken)
                    found = auc_and_average_precision(*pooled) or (None, None)
                    row["auc"][name], row["average_precision"][name] = found
                rows.append(row)
        return sorted(rows, key=lambda row: row["sigma"])

    def _shown(self, weights: Doubles, history: User, rng: np.random.Generator) -> NDArray[np.intp]:
        """Draws _REPLICATES sets of distinct items outside the history, by weight, end to end."""
        weights[history] = 0
        size, edges = min(_SHOWN, int(np.count_nonzero(weights))), np.cumsum(weights)
        sets = []
        for _ in range(_REPLICATES):
            found: dict[int, None] = {}
            while len(found) < size:
                draws = np.searchsorted(edges, rng.random(2 * size) * edges[-1], "right")
                found |= dict.fromkeys(draws.tolist())
            sets += list(found)[:size]
        return np.array(sets, np.intp)


def _attraction(model: ChoiceModel, cosines: NDArray[np.float32]) -> Doubles:
    exponents = (cosines.astype(np.float64) - model.no_choice_utility) / model.sigma
    return np.where(cosines > 0, np.exp(exponents), 0)
