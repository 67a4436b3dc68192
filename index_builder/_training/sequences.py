"""Each user's items, in the order they took them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from offerset import _native

from .._reading import Log


def ranges(starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """Returns range(start, start + length) for each pair, end to end."""
    before = np.cumsum(lengths) - lengths
    joined: NDArray[np.int64] = np.repeat(starts - before, lengths) + np.arange(lengths.sum())
    return joined


@dataclass(frozen=True)
class Sequences:
    """User u first took items[starts[u] : starts[u + 1]], in this order. Repeats are dropped."""

    starts: NDArray[np.int64]
    items: NDArray[np.int32]
    item_count: int
    # The weight of each of `items`, about 1; None if all are 1.
    weights: NDArray[np.float32] | None = None

    @classmethod
    def of(cls, log: Log, rng: np.random.Generator) -> Self:
        """Orders a log's events by user and time.

        Events at equal times, such as one basket's, come in a random order.
        """
        order, count = np.arange(len(log.users), dtype=np.uint32), len(log.item_ids)
        if log.times is not None:
            rng.shuffle(order)
        times = np.empty(0) if log.times is None else log.times
        given = np.empty(0, np.float32) if log.weights is None else log.weights
        starts, items, weights = _native.order_events(
            log.users, log.items, times, given, order, int(log.users.max()) + 1, count
        )
        return cls(starts, items, count, weights / weights.mean() if len(weights) else None)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, user: int) -> NDArray[np.int32]:
        return self.items[self.starts[user] : self.starts[user + 1]]

    def __iter__(self) -> Iterator[NDArray[np.int32]]:
        return (self[user] for user in range(len(self)))

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.starts)

    def select(self, users: NDArray[np.intp]) -> "Sequences":
        return self._slices(self.starts[users], self.lengths[users])

    def beginnings(self, lengths: NDArray[np.int64]) -> "Sequences":
        """Returns the first `lengths[u]` items of each user u. A user with none is left out."""
        return self._slices(self.starts[:-1][lengths > 0], lengths[lengths > 0])

    def without(self, is_hidden: NDArray[np.bool_]) -> "Sequences":
        """Returns the sequences without the hidden items. A user with no other is left out."""
        kept = ~is_hidden[self.items]
        starts = np.unique(np.append(0, np.cumsum(kept))[self.starts])
        weights = None if self.weights is None else self.weights[kept]
        return Sequences(starts, self.items[kept], self.item_count, weights)

    def _slices(self, starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> "Sequences":
        own = np.concatenate([[0], np.cumsum(lengths)])
        kept = ranges(starts, lengths)
        weights = None if self.weights is None else self.weights[kept]
        return Sequences(own, self.items[kept], self.item_count, weights)

    def positions(self) -> NDArray[np.int64]:
        """Returns each event's place in its user's sequence."""
        return np.arange(len(self.items)) - np.repeat(self.starts[:-1], self.lengths)

    def stretches(self, length: int) -> "Sequences":
        """Cuts the sequences into stretches of about `length` items, each as if it were a user."""
        lengths, positions = self.lengths, self.positions()
        left = np.repeat(lengths, lengths) - positions
        cuts = (positions % length == 0) & ((positions == 0) | (left >= length // 2))
        return replace(self, starts=np.append(np.flatnonzero(cuts), len(cuts)))

    def users_of_items(self) -> NDArray[np.intp]:
        return np.bincount(self.items, minlength=self.item_count)

    def popularity(self, tapered: bool = True) -> NDArray[np.float32]:
        """Returns ln(users of the item + ½).

        If `tapered`, a user's n-th item counts min(1, 30/n), so that a few heavy users weigh less.
        """
        votes: Any = self.weights
        if tapered:
            votes = np.minimum(1, 30 / (self.positions() + 1)) * (1 if votes is None else votes)
        logs: NDArray[np.float32] = np.log(np.bincount(self.items, votes, self.item_count) + 0.5)
        return logs.astype(np.float32)

    def trend(self) -> NDArray[np.float32]:
        """Returns ln of how much more often than usual an item is among users' last few.

        What comes next is more like the end of a log than like its start. The 3 on each side keeps
        a rare item's ratio near 1.
        """
        lateness = np.exp((self.positions() - np.repeat(self.lengths, self.lengths)) / 4 + 0.25)
        late = np.bincount(self.items, lateness, self.item_count)
        ratios = (late + 3) / (lateness.mean() * self.users_of_items() + 3)
        logs: NDArray[np.float32] = np.log(ratios).astype(np.float32)
        return logs
