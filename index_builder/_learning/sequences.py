"""Each user's items, in the order they took them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._reading import Log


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

    def select(self, users: NDArray[np.intp]) -> "Sequences":
        lengths = np.diff(self.starts)[users]
        starts = np.concatenate([[0], np.cumsum(lengths)])
        positions = np.repeat(self.starts[users] - starts[:-1], lengths) + np.arange(starts[-1])
        return Sequences(starts, self.items[positions], self.item_count)

    def positions(self) -> NDArray[np.int64]:
        """Each event's place in its user's sequence."""
        return np.arange(len(self.items)) - np.repeat(self.starts[:-1], np.diff(self.starts))

    def stretches(self, length: int) -> "Sequences":
        """Cut into stretches of about this length, each as if it were a user."""
        lengths, positions = np.diff(self.starts), self.positions()
        left = np.repeat(lengths, lengths) - positions
        cuts = (positions % length == 0) & ((positions == 0) | (left >= length // 2))
        return Sequences(np.append(np.flatnonzero(cuts), len(cuts)), self.items, self.item_count)

    def users_of_items(self) -> NDArray[np.intp]:
        return np.bincount(self.items, minlength=self.item_count)
