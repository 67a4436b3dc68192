"""Choose the set by an objective of your own, here one that serves every interest equally.

python examples/own_objective.py
"""

import tempfile
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from index_builder import build_index
from offerset import Candidates, Recommender


class Closeness:
    """A set is worth the mean, over the history, of the cosine of each entry's nearest item."""

    def gains(self, candidates: Candidates, chosen: Sequence[int]) -> NDArray[np.float64]:
        """What each candidate would add to the items chosen so far."""
        reached = candidates.cosines[list(chosen)].max(axis=0, initial=0)
        gains: NDArray[np.float64] = (
            np.maximum(candidates.cosines - reached, 0) @ candidates.weights
        )
        return gains


embeddings = np.random.default_rng(0).standard_normal((2000, 16))
embeddings /= np.linalg.norm(embeddings, axis=1, keepdims=True)
history = [0, 1, 2, 3, 4]  # without `ids`, an item's id is its row

with tempfile.TemporaryDirectory() as folder:
    build_index(embeddings, folder)
    recommender = Recommender.open(folder)
    for name, offer in [
        ("conversion", recommender.recommend(history, k=5)),
        ("closeness", recommender.recommend(history, k=5, objective=Closeness())),
    ]:
        cosines = embeddings[[int(id_) for id_ in offer.ids]] @ embeddings[history].T
        print(f"Chosen for {name}: {offer.ids}, with closeness {cosines.max(axis=0).mean():.3f}")
