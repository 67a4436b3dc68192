"""Spherical k-means on int8 codes, in time linear in the number of points."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from offerset import _native

from .._runtime import parallel_map, spans

Rows = NDArray[np.uint32]
Codes = NDArray[np.uint8]

_MOST_CENTRES = 1100  # beyond this, clusters are found within coarser groups
_GROUP = 32  # clusters to such a group
_NEIGHBOURS = 24  # groups whose clusters a point may move to
_REFINEMENTS = 2
_SAMPLE = 48  # training points to a centre
_STEPS = 6


@dataclass(frozen=True)
class Clusters:
    labels: Rows  # no cluster is empty
    centres: Codes


@dataclass(frozen=True)
class Points:
    """Codes to cluster. `penalty` weighs a squared difference in prior against a loss in cosine."""

    codes: Codes
    dim: int
    penalty: float

    def assign(self, rows: Rows, centres: Codes) -> Rows:
        labels = np.empty(len(rows), np.uint32)
        parallel_map(
            lambda chunk: _native.assign(
                self.codes, self.dim, rows[chunk], centres, self.penalty, labels[chunk]
            ),
            spans(len(rows), 16_384),
        )
        return labels

    def recentre(self, rows: Rows, labels: Rows, centres: Codes) -> None:
        _native.recentre(self.codes, self.dim, rows, labels, centres)


def cluster(points: Points, size: int, rng: np.random.Generator) -> Clusters:
    """Returns clusters of about `size` points, and none of more than four times as many."""
    rows = np.arange(len(points.codes), dtype=np.uint32)
    if len(rows) <= size * _MOST_CENTRES:
        found = _kmeans(points, rows, size, rng)
    else:
        found = _within_groups(points, size, rng)
    return _evened(points, found.labels, 4 * size)


def members_of(labels: Rows, count: int) -> list[Rows]:
    order = np.argsort(labels, kind="stable").astype(np.uint32)
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def _kmeans(points: Points, rows: Rows, size: int, rng: np.random.Generator) -> Clusters:
    count = math.ceil(len(rows) / size)
    sample = rng.choice(rows, min(len(rows), count * _SAMPLE), replace=False)
    centres = points.codes[sample[:count]]
    sample.sort()
    for _ in range(_STEPS):
        points.recentre(sample, points.assign(sample, centres), centres)
    return Clusters(points.assign(rows, centres), centres)


def _within_groups(points: Points, size: int, rng: np.random.Generator) -> Clusters:
    groups = cluster(points, size * _GROUP, rng)
    members = members_of(groups.labels, len(groups.centres))
    chunks = parallel_map(
        lambda job: _kmeans(points, job[0], size, job[1]),
        zip(members, rng.spawn(len(members)), strict=True),
    )
    centres = np.concatenate([chunk.centres for chunk in chunks])
    first = np.cumsum([0] + [len(chunk.centres) for chunk in chunks])
    neighbours = _nearest_groups(groups.centres, points)
    labels = np.empty(len(points.codes), np.uint32)

    # Many points near a group's border belong with a cluster of the next group.
    def reassign(group: int) -> None:
        near = np.concatenate([np.arange(first[g], first[g + 1]) for g in neighbours[group]])
        labels[members[group]] = near[points.assign(members[group], centres[near])]

    for step in range(_REFINEMENTS):
        if step:
            points.recentre(np.arange(len(labels), dtype=np.uint32), labels, centres)
        parallel_map(reassign, range(len(members)))
    return Clusters(labels, centres)


def _nearest_groups(centres: Codes, points: Points) -> NDArray[np.intp]:
    # Sums of products of bytes are exact in float64, so no BLAS can round them differently.
    bytes_ = centres[:, : points.dim].view(np.int8).astype(np.float64)
    scale, _, prior = centres[:, -12:].view(np.float32).T
    count = min(_NEIGHBOURS, len(centres))
    nearest = []
    for chunk in spans(len(centres), 256):
        score = bytes_[chunk] @ bytes_.T * scale * scale[chunk, None]
        score -= points.penalty * (prior - prior[chunk, None]) ** 2
        nearest.append(np.sort(np.argpartition(-score, count - 1)[:, :count]))
    return np.concatenate(nearest)


def _evened(points: Points, labels: Rows, most: int) -> Clusters:
    """Drop empty clusters and cut oversized ones, which identical vectors make, into pieces."""
    sizes = np.bincount(labels)
    pieces = -(-sizes // most)
    first = (np.cumsum(pieces) - pieces).astype(np.uint32)
    evened = first[labels]
    large = np.flatnonzero((pieces > 1)[labels])
    large = large[np.argsort(labels[large], kind="stable")]
    own = labels[large]
    rank = np.arange(len(large)) - np.searchsorted(own, own)
    evened[large] += (rank * pieces[own] // sizes[own]).astype(np.uint32)

    any_member = np.empty(pieces.sum(), np.uint32)
    rows = np.arange(len(labels), dtype=np.uint32)
    any_member[evened] = rows
    centres = points.codes[any_member]
    points.recentre(rows, evened, centres)
    return Clusters(evened, centres)
