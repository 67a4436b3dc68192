"""Each item's links. native/index/linking.h says how they are found."""

import numpy as np

from offerset._native import LINKS, NeighbourFinder
from offerset._store import Arrays

from .._runtime import parallel_map, spans
from .kmeans import Codes, Rows

_MARGIN = 0.5  # the share of a node's spread that counts, as in a search
# For each round, the positions among a row's links whose own links are tried. Reverse links are in
# the last positions.
_ROUNDS = 2 * (
    (0, 1, 2, 3, 4, 29, 30, 31),
    (0, 5, 6, 7, 8, 26, 27, 28),
    (1, 2, 9, 10, 11, 24, 25, 31),
    (3, 4, 12, 13, 14, 22, 23, 30),
)
_SETTLED = 0.025  # a round that replaces a smaller share of the best links is the last
_BEST = 8
# A block sees the improved links of the blocks before it. Within a block, the order of work has no
# effect.
_BLOCK, _PIECE = 1 << 15, 1 << 10


def find_links(arrays: Arrays, sigma: float) -> Rows:
    """Returns the links as [available items, LINKS]."""
    dim, available = arrays["vectors"].shape[1], len(arrays["by_prior"])
    near_leaves, leaf_starts = _nearest_leaves(
        arrays["tree.codes"], arrays["tree.children"], dim, sigma
    )
    finder = NeighbourFinder(arrays["codes"][:available], dim, sigma, 0)
    links = _among_cousins(finder, near_leaves, leaf_starts)
    finder.add_reverse(links)
    for places in _ROUNDS:
        replaced = np.mean(
            [_improve(finder, links, places, block) for block in spans(available, _BLOCK)]
        )
        finder.add_reverse(links)
        if replaced < _SETTLED:
            break
    return links


def _nearest_leaves(codes: Codes, children: Rows, dim: int, sigma: float) -> tuple[Rows, Rows]:
    """Returns each leaf's neighbours among the leaves, and where each leaf's items start."""
    near = np.zeros((1, 0), np.uint32)
    starts = np.array([0, children[0]], np.uint32)  # the top level's nodes have one parent
    while starts[0] < len(codes):
        first, end = int(starts[0]), int(starts[-1])
        near = _among_cousins(NeighbourFinder(codes[first:end], dim, sigma, _MARGIN), near, starts)
        starts = children[first : end + 1]
    return near, starts


def _among_cousins(finder: NeighbourFinder, near: Rows, starts: Rows) -> Rows:
    """Returns the neighbours of one level's nodes or items, given their parents' neighbours."""
    links = np.empty((starts[-1] - starts[0], LINKS), np.uint32)
    parallel_map(
        lambda chunk: finder.among_cousins(chunk.start, near[chunk], starts, int(starts[0]), links),
        spans(len(near), 64),
    )
    return links


def _improve(finder: NeighbourFinder, links: Rows, places: tuple[int, ...], block: slice) -> float:
    """Improves one block's links, and returns the share of the best links that are new."""
    better = np.empty_like(links[block])

    def improve(chunk: slice) -> None:
        finder.improve(links, block.start + chunk.start, places, better[chunk])

    parallel_map(improve, spans(len(better), _PIECE))
    kept = (better[::32, :_BEST, None] == links[block][::32, None, :_BEST]).any(axis=2)
    links[block] = better
    return 1 - float(kept.mean())
