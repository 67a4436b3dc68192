"""Orders items so that neighbours are adjacent, and describes that order as a tree.

native/index/index.h has the tree's layout.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from offerset import _native
from offerset._search import prior_penalty
from offerset._store import Arrays, priors_of

from .._runtime import parallel_map, spans
from .kmeans import Codes, Points, Rows, cluster

_LEAF = 32
_BRANCH = 32
_MOST_AT_TOP = 512


@dataclass(frozen=True)
class TreeLayout:
    order: Rows  # the point that goes in each row
    sizes: list[NDArray[np.intp]]  # the number of children of each node, by level, leaves first

    @property
    def children(self) -> Rows:
        counts = [np.array([len(self.sizes[-1])]), *reversed(self.sizes)]
        return np.cumsum(np.concatenate(counts), dtype=np.uint32)


def lay_out(codes: Codes, dim: int, sigma: float, rng: np.random.Generator) -> TreeLayout:
    if len(codes) == 0:
        return TreeLayout(np.empty(0, np.uint32), [np.empty(0, np.intp)])
    penalty = prior_penalty(dim, sigma) if np.ptp(priors_of(codes)) > 0 else 0.0
    levels = [cluster(Points(codes, dim, penalty), _LEAF, rng)]
    while len(levels[-1].centres) > _MOST_AT_TOP:
        levels.append(cluster(Points(levels[-1].centres, dim, penalty), _BRANCH, rng))

    order = np.arange(len(levels[-1].centres), dtype=np.uint32)
    sizes = []
    for level in reversed(levels):
        position = np.argsort(order).astype(np.uint32)[level.labels]
        sizes.append(np.bincount(position))
        order = np.argsort(position, kind="stable").astype(np.uint32)
    return TreeLayout(order, sizes[::-1])


def _maxima(layout: TreeLayout, values: NDArray[np.float32]) -> list[NDArray[np.float32]]:
    """Returns the largest value under each node, by level, leaves first."""
    levels = [values[: len(layout.order)]]
    for sizes in layout.sizes:
        levels.append(np.maximum.reduceat(levels[-1], np.cumsum(sizes) - sizes))
    return levels[1:]


def node_price_keys(
    layout: TreeLayout, prior: NDArray[np.float32], price_keys: NDArray[np.float32]
) -> NDArray[np.float32]:
    """Returns what turns each node's largest prior into its largest prior + ln(price), in log2."""
    prior = prior * np.float32(np.log2(np.e))
    levels = zip(_maxima(layout, prior + price_keys), _maxima(layout, prior), strict=True)
    return np.concatenate([both - alone for both, alone in levels][::-1])


def tree_arrays(
    layout: TreeLayout, vectors: NDArray[np.float32], prior: NDArray[np.float32]
) -> Arrays:
    """Returns the tree's arrays and `by_prior`. `vectors` and `prior` are in row order."""
    rows = np.argsort(layout.order)  # so that equal priors keep the catalog's order
    return {
        "by_prior": rows[np.argsort(-prior[rows], kind="stable")].astype(np.uint32),
        "tree.codes": _encode_nodes(layout, vectors, prior),
        "tree.children": layout.children,
    }


def _encode_nodes(
    layout: TreeLayout, vectors: NDArray[np.float32], prior: NDArray[np.float32]
) -> Codes:
    """Returns a code for every node, the top level first."""
    dim = vectors.shape[1]
    if len(layout.order) == 0:
        return np.empty((0, _native.code_stride(dim)), np.uint8)
    bounds = np.concatenate([[0], np.cumsum(layout.sizes[0])])

    def leaf_sums(chunk: slice) -> NDArray[np.float32]:
        starts = bounds[chunk]
        return np.add.reduceat(vectors[starts[0] : bounds[chunk.stop]], starts - starts[0])

    sums = np.concatenate(parallel_map(leaf_sums, spans(len(bounds) - 1, 1024)))
    counts = layout.sizes[0]
    top_priors = _maxima(layout, prior)
    levels = []
    for depth, sizes in enumerate(layout.sizes):
        if depth:
            starts = np.cumsum(sizes) - sizes
            sums, counts = np.add.reduceat(sums, starts), np.add.reduceat(counts, starts)
        mean = (sums / counts[:, None]).astype(np.float32)
        radius = np.sqrt(np.maximum(0, 1 - np.square(mean).sum(axis=1)))
        # The best of c items lies about √(2 ln c) deviations out, in any one direction.
        spread = radius * np.sqrt(2 * np.log(counts) / dim)
        levels.append(np.empty((len(mean), _native.code_stride(dim)), np.uint8))
        _native.encode(mean, spread.astype(np.float32), top_priors[depth], levels[-1])
    return np.concatenate(levels[::-1])
