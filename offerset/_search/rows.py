"""A catalog's rows: whose they are, their vectors and priors, and which may be offered."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._model.checks import Ids, Table
from .._store.generation import priors_of

WORD = 16  # rows to a word of the native bit set


@dataclass(frozen=True)
class Rows:
    ids: Ids
    vectors: Table
    codes: Table
    items: int  # not counting rows that a change has replaced or deleted
    available: int
    barred: NDArray[np.uint16] | None = None  # without changes, the available rows come first

    def priors(self, rows: NDArray[np.intp]) -> NDArray[np.float32]:
        return priors_of(self.codes[rows])

    def offered(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        if self.barred is None:
            return rows < self.available
        free: NDArray[np.bool_] = self.barred[rows // WORD] >> rows % WORD & 1 == 0
        return free
