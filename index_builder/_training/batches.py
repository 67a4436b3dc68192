"""Cuts sequences into examples. An example is a history, and the items that came next.

Examples come in runs: a few in a row from one user. A run shares the work on its history.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from offerset import _native

from .sequences import Sequences, ranges

Positions = NDArray[np.int64]

_RUN = 8
_RIVALS = 256


class Runs(NamedTuple):
    """Positions in `Sequences.items`. A run has an example for each of `first` to `end` - 1."""

    user_start: Positions
    first: Positions
    end: Positions
    user_end: Positions


def endless_runs(
    sequences: Sequences, size: int, taper: float, rng: np.random.Generator
) -> Iterator[Runs]:
    """Runs with about `size` examples in all, epoch after epoch. Some user must have two items."""
    users = np.flatnonzero(sequences.lengths > 1)
    while True:
        # Each epoch cuts a user's items at other places.
        shifts = rng.integers(_RUN, size=len(users))
        counts = (sequences.lengths[users] - 1 + shifts + _RUN - 1) // _RUN
        start, end = (np.repeat(sequences.starts[at], counts) for at in (users, users + 1))
        cuts = start + 1 - np.repeat(shifts, counts) + _RUN * ranges(0 * counts, counts)
        runs = np.stack([start, np.maximum(cuts, start + 1), np.minimum(cuts + _RUN, end), end])
        kept = np.flatnonzero(rng.random(len(start)) < taper / (runs[1] - start))
        runs = runs[:, rng.permutation(kept)]
        reached = np.cumsum(runs[2] - runs[1])
        edges = np.searchsorted(reached, np.arange(size, reached[-1] - size // 2, size), "right")
        yield from (Runs(*part) for part in np.split(runs, edges, axis=1))


@dataclass(frozen=True)
class Histories:
    """Example i has the history items[first[i] : end[i]]."""

    items: Positions
    first: Positions
    end: Positions


@dataclass(frozen=True)
class Futures:
    """Example i is followed by items[places[i]], whose shares in its loss are shares[i]."""

    items: Positions
    places: Positions  # [examples, horizon]
    shares: NDArray[np.float32]  # 0 past the user's last item
    # Where, in `Sequences.items`, the user's items start, and where this future ends.
    taken: tuple[Positions, Positions]


def examples_of(runs: Runs, items: NDArray[np.int32], horizon: int) -> tuple[Histories, Futures]:
    counts = runs.end - runs.first
    at = ranges(runs.first, counts)  # the first target of each example

    start = np.maximum(runs.user_start, runs.first - _native.WINDOW)
    lengths = runs.end - 1 - start
    first = np.repeat(np.cumsum(lengths) - lengths, counts)
    entries = items[ranges(start, lengths)].astype(np.int64)
    histories = Histories(entries, first, first + at - np.repeat(start, counts))

    lengths = np.minimum(runs.user_end, runs.end - 1 + horizon) - runs.first
    ahead, user_end = np.arange(horizon), np.repeat(runs.user_end, counts)
    exists = at[:, None] + ahead < user_end[:, None]
    places = (at + np.repeat(np.cumsum(lengths) - lengths - runs.first, counts))[:, None] + ahead
    shares = exists * np.exp(-2 * ahead / horizon)  # a nearer item says more about the history
    futures = Futures(
        items[ranges(runs.first, lengths)].astype(np.int64),
        places * exists,
        (shares / shares.sum(axis=1, keepdims=True)).astype(np.float32),
        (np.repeat(runs.user_start, counts), np.minimum(user_end, at + horizon)),
    )
    return histories, futures


class Rivals(NamedTuple):
    """A sample of the catalog. Σ weight · f(item) over it estimates Σ f(item) over all items."""

    items: Positions  # sorted
    weights: NDArray[np.float32]


class RivalSampler:
    """Draws by the root of popularity, one item from each of many equal strata."""

    def __init__(self, sequences: Sequences, rng: np.random.Generator) -> None:
        liking = np.sqrt(sequences.users_of_items() + 0.5)
        self._draws = min(_RIVALS, len(liking))
        # An item is expected at most once. Those that reach 1 come first, and fill a stratum each.
        falling = np.sort(liking)[::-1]
        rest = np.cumsum(falling[::-1])[::-1][: self._draws]
        rate = ((self._draws - np.arange(self._draws)) / rest).max()
        self._expected = np.minimum(1, rate * liking)
        order = rng.permutation(len(liking))
        self._order = order[np.argsort(self._expected[order] < 1, kind="stable")]
        self._edges = np.cumsum(self._expected[self._order])[:-1]

    def draw(self, rng: np.random.Generator) -> Rivals:
        points = np.arange(self._draws) + rng.random(self._draws)
        drawn = self._order[np.searchsorted(self._edges, points, "right")]
        items, counts = np.unique(drawn, return_counts=True)
        return Rivals(items, (counts / self._expected[items]).astype(np.float32))
