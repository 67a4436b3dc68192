"""Arrays for the rows that changes add after a generation's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray


class GrowingArray:
    """An array that only grows.

    What `values` has shown never changes, so a search can read it while more is added.
    """

    def __init__(self, dtype: DTypeLike, *shape: int) -> None:
        self._room = np.empty((16, *shape), dtype)
        self.values: NDArray[Any] = self._room[:0]

    def extend(self, more: NDArray[Any] | Sequence[int]) -> None:
        count, end = len(self.values), len(self.values) + len(more)
        if end > len(self._room):
            self._room = np.empty((2 * end, *self._room.shape[1:]), self._room.dtype)
            self._room[:count] = self.values
        self._room[count:end] = more
        self.values = self._room[:end]


class JoinedArray:
    """Two arrays, indexed by lists of rows as if they were one."""

    def __init__(self, stored: NDArray[Any], added: NDArray[Any]) -> None:
        self._stored, self._added = stored, added

    def __len__(self) -> int:
        return len(self._stored) + len(self._added)

    def __getitem__(self, rows: ArrayLike) -> NDArray[Any]:
        positions = np.asarray(rows, np.intp)
        found: NDArray[Any] = self._stored[np.minimum(positions, len(self._stored) - 1)]
        is_added = positions >= len(self._stored)
        found[is_added] = self._added[positions[is_added] - len(self._stored)]
        return found
