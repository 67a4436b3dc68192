"""Seeded synthetic catalogs, with topics and subtopics, and users who shop in them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_TOPICS = 200
_ITEMS_PER_SUBTOPIC = 200
_CHUNK = 100_000


@dataclass(frozen=True)
class Clustered:
    """Unit vectors, and the subtopic that each was drawn from."""

    vectors: NDArray[np.float32]
    subtopic: NDArray[np.int64]
    centres: NDArray[np.float64]
    spread: float

    def replacing(self, rows: NDArray[np.int64], seed: int, new_topics: bool) -> "Clustered":
        """Returns a copy with new items in `rows`, from the same subtopics or from new topics."""
        rng, vectors, subtopic = (
            np.random.default_rng(seed),
            self.vectors.copy(),
            self.subtopic.copy(),
        )
        centres = self.centres
        subtopic[rows] = rng.choice(self.subtopic, len(rows))
        if new_topics:
            other = clustered(len(rows), vectors.shape[1], self.spread, seed)
            subtopic[rows] = other.subtopic + len(centres)
            centres = np.vstack([centres, other.centres])
        vectors[rows] = _around(centres[subtopic[rows]], self.spread, rng)
        return Clustered(vectors, subtopic, centres, self.spread)

    def users(self, count: int, entries: int, seed: int) -> list[NDArray[np.int64]]:
        """Returns histories of distinct rows, each taken from 1 to 5 subtopics."""
        rng = np.random.default_rng(seed)
        order = np.argsort(self.subtopic, kind="stable")
        starts = np.searchsorted(self.subtopic[order], np.arange(self.subtopic.max() + 2))
        histories: list[NDArray[np.int64]] = []
        while len(histories) < count:
            # Drawing through items makes large subtopics the likelier ones.
            liked = np.unique(rng.choice(self.subtopic, rng.integers(1, 6)))
            members = [order[starts[s] : starts[s + 1]] for s in liked]
            pool = np.concatenate(members)
            if len(pool) > entries:
                chance = np.concatenate([np.full(len(m), 1 / len(m)) for m in members])
                histories.append(rng.choice(pool, entries, replace=False, p=chance / chance.sum()))
        return histories


def clustered(items: int, dim: int = 50, spread: float = 0.6, seed: int = 0) -> Clustered:
    """Draws topics of Zipf size, subtopics of log-normal size, and items `spread` around each."""
    rng = np.random.default_rng(seed)
    subtopics = max(1, items // _ITEMS_PER_SUBTOPIC)
    share = 1 / np.arange(1, _TOPICS + 1)
    topic = rng.choice(_TOPICS, subtopics, p=share / share.sum())
    centres = rng.standard_normal((_TOPICS, dim))[topic]
    centres += 0.7 * rng.standard_normal((subtopics, dim))
    centres += 0.6 * rng.standard_normal(dim)  # real embeddings share an offset
    size = rng.lognormal(0, 1, subtopics)
    subtopic = rng.choice(subtopics, items, p=size / size.sum())
    vectors = np.empty((items, dim), np.float32)
    for start in range(0, items, _CHUNK):
        chunk = slice(start, start + _CHUNK)
        vectors[chunk] = _around(centres[subtopic[chunk]], spread, rng)
    return Clustered(vectors, subtopic, centres, spread)


def _around(
    centres: NDArray[np.float64], spread: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    decay = np.arange(1, centres.shape[1] + 1) ** -0.25
    points = (centres + spread * rng.standard_normal(centres.shape)) * decay
    unit: NDArray[np.float64] = points / np.linalg.norm(points, axis=1, keepdims=True)
    return unit


def zipf_prior(items: int, seed: int = 0) -> NDArray[np.float32]:
    """Returns ln(popularity), where popularity is 1/rank in a random order, with a mean of 1."""
    popularity = 1 / (1 + np.random.default_rng(seed).permutation(items))
    prior: NDArray[np.float32] = np.log(popularity / popularity.mean()).astype(np.float32)
    return prior
