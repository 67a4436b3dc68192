"""Designs the levels from the sampling curve, before any cell is built.

The paper samples an item with a chance p that bounds its value. We scale p so that it is 1 for a
typical offered item, of utility c: p = exp((cosine − c) / sigma + prior). Level r holds an item
with the chance t_r · exp(prior), so it has to reach to where p has fallen to that. This is at the
cosine c + sigma · ln t_r, whatever the prior.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from offerset._store import Arrays, Family

from .._options import BuildOptions
from .collisions import Pairs, Trial, Vectors
from .draft import OfferFunction, TypeFunction
from .items import chunks
from .users import User

_WHOLE_LEVEL = 2000  # the items in the last level, the paper's ρ₀ sample, which is read whole
_SHRINK = 8  # by default, no level is more than this many times the size of the next
_TABLES = (2, 4, 8)  # in a cell; level 1 does most of the work, and has the most
# Level 1's radius holds at least the first number of a cell's members, and no radius holds more
# than the second. The paper assumes that p adds up to few items. At a large sigma it does not, and
# following it would mean reading much of the catalog.
_FEWEST_WITHIN, _MOST_WITHIN = 5, 10
_USERS, _PAIRS = 100, 300
_FEWEST_SAMPLED = 2000  # members


@dataclass(frozen=True)
class LevelDesign:
    family: Family
    log_rate: float | None  # as in Level
    bits: int = 0
    tables: int = 1
    radius: float = 2.0

    def chances(self, prior: NDArray[np.float32]) -> NDArray[np.float32] | float:
        return 1.0 if self.log_rate is None else np.exp(np.minimum(0, self.log_rate + prior))

    def drawn(
        self, prior: NDArray[np.float32], rng: np.random.Generator, share: float = 1
    ) -> NDArray[np.uint32]:
        """Draws the members of one cell, or a share of them."""
        is_member = rng.random(len(prior), np.float32) < share * self.chances(prior)
        return np.flatnonzero(is_member).astype(np.uint32)


@dataclass(frozen=True)
class CellDesign:
    levels: list[LevelDesign]
    repetitions: int | None  # None: the planner chooses
    centred: bool = True  # real embeddings share a direction, which would crowd a few buckets
    planned: bool = True  # if not, `fast` reads every item, and `lss` probes no further buckets


@dataclass(frozen=True)
class Demand:
    """What typical users look for."""

    types: Vectors  # one for each user
    utility: float  # of a typical offered item: its cosine with a type + sigma · prior
    sigma: float

    @classmethod
    def of(
        cls,
        vectors: Vectors,
        prior: NDArray[np.float32],
        sigma: float,
        users: list[User],
        offers: OfferFunction,
        types: TypeFunction,
    ) -> "Demand":
        heaviest, utilities = [], [np.empty(0)]
        for user in users[:_USERS]:
            own, rows = types(user), offers(user)
            heaviest.append(own.vectors[np.argmax(own.weights)])
            cosines = vectors[rows] @ own.vectors[np.array(own.weights) > 0].T
            utilities.append(cosines.max(axis=1) + sigma * prior[rows])
        return cls(np.array(heaviest), float(np.median(np.concatenate(utilities))), sigma)


def usual_levels(count: int) -> int:
    return max(3, math.ceil(math.log(count / _WHOLE_LEVEL, _SHRINK)))


def design_if_small(count: int) -> CellDesign | None:
    whole = CellDesign([LevelDesign("whole", None)], repetitions=1, planned=False)
    return whole if count <= _WHOLE_LEVEL else None


def design_for(
    arrays: Arrays,
    prior: NDArray[np.float32],
    demand: Demand,
    options: BuildOptions,
    rng: np.random.Generator,
) -> CellDesign:
    """Designs levels that shrink evenly, from every item to the last level."""
    vectors, count = arrays["vectors"], len(prior)
    sizes = np.geomspace(count, _WHOLE_LEVEL, (options.levels or usual_levels(count)) + 1)
    rates = [_log_rate(prior, size) for size in sizes[1:]]
    # Level 1 holds every item. For its radius, the rates go on as the sizes do.
    rates.insert(0, rates[0] + math.log(sizes[0] / sizes[1]))
    levels, cosine = [], 1.0
    for r, size in enumerate(sizes[:-1]):
        level = LevelDesign(options.family, rates[r] if r else None)
        share = min(1, max(1 / _FEWEST_WITHIN, _FEWEST_SAMPLED / size))
        rows = level.drawn(prior, rng, share)
        furthest, nearest = _cosines_of_neighbours(vectors, rows, demand.types, share)
        cosine = max(
            furthest, min(demand.utility + demand.sigma * rates[r], cosine if r else nearest)
        )
        radius = round(math.sqrt(2 - 2 * float(np.clip(cosine, 0, 1))), 3)

        members = vectors[rng.permutation(rows)[: max(_FEWEST_SAMPLED, len(rows) // 10)]]
        pairs, seed = Pairs.at(radius, members[:_PAIRS], rng), int(rng.integers(2**32))
        trial = Trial(level.family, arrays["centre"], int(size), members, demand.types, pairs, seed)
        shape = trial.cheapest(_TABLES if r else _TABLES[-1:])
        levels.append(LevelDesign(level.family, level.log_rate, *shape, radius))
    return CellDesign([*levels, LevelDesign("whole", rates[-1])], options.repetitions)


def _log_rate(prior: NDArray[np.float32], size: float) -> float:
    """Returns ln t, such that Σ min(1, t·exp(prior)) = size."""
    weights = np.exp(np.sort(prior).astype(np.float64) - prior.max())
    # For each item, the t that would be needed if just the items up to it were unsaturated. Each is
    # a lower bound on the true t, because it counts some items too high.
    rates = (size - np.arange(len(weights))[::-1]) / np.cumsum(weights)
    return math.log(rates.max()) - float(prior.max())


def _cosines_of_neighbours(
    vectors: Vectors, rows: NDArray[np.uint32], types: Vectors, share: float
) -> tuple[float, float]:
    """Returns a typical type's cosines with its _MOST_WITHIN-th and _FEWEST_WITHIN-th neighbours.

    The neighbours are among a cell's members, of which `rows` are a `share`.
    """
    most, fewest = round(share * _MOST_WITHIN), round(share * _FEWEST_WITHIN)
    best = np.full((len(types), most), -1, np.float32)
    for chunk in chunks(vectors, len(rows)):
        cosines = np.hstack([best, types @ vectors[rows[chunk]].T])
        best = np.partition(cosines, -most)[:, -most:]
    typical = np.median(np.sort(best), axis=0)
    return float(typical[-most]), float(typical[-fewest])
