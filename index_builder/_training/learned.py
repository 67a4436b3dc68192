"""What a method learns from a log."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from offerset._model import UserModel


@dataclass(frozen=True)
class Learned:
    # Of unit length, or zeros for an item that the method cannot place.
    vectors: NDArray[np.float32]
    prior: NDArray[np.float32]
    user_model: UserModel | None = None
    history_vectors: NDArray[np.float32] | None = None

    def of_items(self, items: NDArray[np.intp]) -> "Learned":
        learned = None if self.history_vectors is None else self.history_vectors[items]
        return Learned(self.vectors[items], self.prior[items], self.user_model, learned)
