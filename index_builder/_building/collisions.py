"""Measures what hash tables find on this catalog, and what that costs.

Recall is how often a member shares a probed bucket with a point at the level's radius.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offerset import _native
from offerset._model import unit_vectors
from offerset._store import CellHash

from .panel import BUCKET_ROW, PROBE

Vectors = NDArray[np.float32]

RECALL = 0.56  # the paper's proof needs ½, and the rest allows for the error of measuring
_LIKELY_RECALL = 0.68  # the quality often needs more than RECALL, which favours fewer bits
MOST_REACH = 2.0
_REACHES = (0.25, 0.45, 0.65, 0.85, 1.1, 1.4, 1.7, MOST_REACH)
_HASH = 15  # the work of hashing for one table, in the units of panel.py


def draws_for(family: str, dim: int, bits: int, tables: int, seed: int) -> NDArray[Any]:
    if family == "hyperplane":
        return np.array(_native.FalconnHash.draw_planes(dim, bits, tables, seed), np.float32)
    return np.array(_native.FalconnHash.draw_signs(dim, bits, tables, seed), np.int8)


@dataclass(frozen=True)
class Pairs:
    """Members of a level, and for each a point at the level's radius."""

    members: Vectors
    points: Vectors

    @classmethod
    def at(cls, radius: float, members: Vectors, rng: np.random.Generator) -> "Pairs":
        """Pairs each member with a point at `radius`.

        The point lies toward some other member, as real queries lie where the items are.
        """
        others = rng.permutation(members) + 1e-3 * rng.standard_normal(members.shape)
        aside, _ = unit_vectors(others - (others * members).sum(axis=1, keepdims=True) * members)
        cosine = 1 - radius**2 / 2
        points = cosine * members + math.sqrt(1 - cosine**2) * aside
        return cls(members, points.astype(np.float32))

    def needed(self, hash_: CellHash, reach: float) -> NDArray[np.float32]:
        """Returns for each pair the reach at which some table finds the member, or infinity."""
        owners, near = hash_.near(self.points, reach)
        hits = near["bucket"] == hash_.buckets(self.members)[owners, near["table"]]
        found = np.full(len(self.points), np.inf, np.float32)
        np.minimum.at(found, owners[hits], np.sqrt(near["cost"][hits]))
        return found

    def recall(self, hashes: Sequence[CellHash], reach: float) -> float:
        return float(np.mean([np.isfinite(self.needed(h, reach)) for h in hashes]))

    def least_reach(self, hashes: Sequence[CellHash], recall: float = RECALL) -> float:
        """Returns the least reach at which the cells have this recall, on average."""
        for reach in _REACHES:
            needed = np.concatenate([self.needed(hash_, reach) for hash_ in hashes])
            if (least := np.quantile(needed, recall, method="higher")) <= reach:
                return math.ceil(100 * float(least)) / 100
        return MOST_REACH


@dataclass(frozen=True)
class Trial:
    """What is needed to try hash tables for a level without building them."""

    family: str
    centre: Vectors
    size: int  # the members of a cell
    members: Vectors  # a sample of the members
    types: Vectors  # of typical users
    pairs: Pairs
    seed: int

    def cheapest(self, choices: Sequence[int]) -> tuple[int, int]:
        """Returns the bits, and the tables among `choices`, with a good recall for least work.

        More bits give fewer candidates that lie too far, but need more probes.
        """
        work, start = cache(self._work), max(1, round(math.log2(self.size)) - 1)
        best = start, choices[-1]
        for step in ((3, 0), (-3, 0), (1, 0), (-1, 0), (0, -1)):
            while True:
                bits, place = best[0] + step[0], choices.index(best[1]) + step[1]
                if not 1 <= bits <= 30 or place < 0 or work(bits, choices[place]) >= work(*best):
                    break
                best = bits, choices[place]
        return best

    def _work(self, bits: int, tables: int) -> float:
        """Returns the work of searching one cell for one type."""
        draws = draws_for(self.family, len(self.centre), bits, tables, self.seed)
        hash_ = CellHash.of(self.centre, self.family, bits, tables, draws)
        reach = self.pairs.least_reach([hash_], _LIKELY_RECALL)
        if reach == MOST_REACH:
            return 1e12 * bits  # so that fewer bits are tried
        _, near = hash_.near(self.types, reach)
        own = np.arange(tables, dtype=np.int64) << bits | hash_.buckets(self.members)
        keys, probed = np.sort(own, axis=None), near["table"].astype(np.int64) << bits
        probed |= near["bucket"]
        met = np.searchsorted(keys, probed, "right") - np.searchsorted(keys, probed)
        rows = met.sum() * self.size / len(self.members)
        return float((BUCKET_ROW * rows + PROBE * len(near)) / len(self.types) + _HASH * tables)
