"""Each user's items, in the order they took them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._reading import Log


def ranges(starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """range(start, start + length) for each pair, end to end."""
    before = np.cumsum(lengths) - lengths
    joined: NDArray[np.int64] = np.repeat(starts - before, lengths) + np.arange(lengths.sum())
    return joined


@dataclass(frozen=True)
class Sequences:
    """User u first took items[starts[u] : starts[u + 1]], in this order. Repeats are dropped."""

    starts: NDArray[np.int64]
    items: NDArray[np.int32]
    item_count: int

    @classmethod
    def of(cls, log: Log, rng: np.random.Generator) -> Self:
        """Events at equal times, such as one basket's, come in a random order."""
        if log.times is None:
            order = np.argsort(log.users, kind="stable")
        else:
            order = rng.permutation(len(log.users))
            order = order[np.lexsort((log.times[order], log.users[order]))]
        users, items, count = log.users[order], log.items[order], len(log.item_ids)
        del order
        first = np.sort(np.unique(users.astype(np.int64) * count + items, return_index=True)[1])
        return cls(np.concatenate([[0], np.cumsum(np.bincount(users[first]))]), items[first], count)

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
        return self._parts(self.starts[users], self.lengths[users])

    def beginnings(self, lengths: NDArray[np.int64]) -> "Sequences":
        """So many of each user's first items. A user with none is left out."""
        return self._parts(self.starts[:-1][lengths > 0], lengths[lengths > 0])

    def _parts(self, starts: NDArray[np.int64], lengths: NDArray[np.int64]) -> "Sequences":
        own = np.concatenate([[0], np.cumsum(lengths)])
        return Sequences(own, self.items[ranges(starts, lengths)], self.item_count)

    def positions(self) -> NDArray[np.int64]:
        """Each event's place in its user's sequence."""
        return np.arange(len(self.items)) - np.repeat(self.starts[:-1], self.lengths)

    def stretches(self, length: int) -> "Sequences":
        """Cut into stretches of about this length, each as if it were a user."""
        lengths, positions = self.lengths, self.positions()
        left = np.repeat(lengths, lengths) - positions
        cuts = (positions % length == 0) & ((positions == 0) | (left >= length // 2))
        return Sequences(np.append(np.flatnonzero(cuts), len(cuts)), self.items, self.item_count)

    def users_of_items(self) -> NDArray[np.intp]:
        return np.bincount(self.items, minlength=self.item_count)

    def popularity(self, tapered: bool = True) -> NDArray[np.float32]:
        """ln(users of the item + ½).

        If `tapered`, a user's n-th item counts min(1, 30/n), so that a few heavy users weigh less.
        """
        votes = np.minimum(1, 30 / (self.positions() + 1)) if tapered else None
        logs: NDArray[np.float32] = np.log(np.bincount(self.items, votes, self.item_count) + 0.5)
        return logs.astype(np.float32)

    def trend(self) -> NDArray[np.float32]:
        """ln of how much more often than usual an item is among users' last few.

        What comes next is more like the end of a log than like its start. The 3 on each side keeps
        a rare item's ratio near 1.
        """
        lateness = np.exp((self.positions() - np.repeat(self.lengths, self.lengths)) / 4 + 0.25)
        late = np.bincount(self.items, lateness, self.item_count)
        ratios = (late + 3) / (lateness.mean() * self.users_of_items() + 3)
        logs: NDArray[np.float32] = np.log(ratios).astype(np.float32)
        return logs
