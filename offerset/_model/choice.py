"""The choice model's parameters. docs/how-it-works.md has its formulas."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from .. import _native

# A search squares sums of e^exponent, and e^600 still fits a double.
LARGEST_EXPONENT = 300


class ChoiceModel(Struct, frozen=True):
    sigma: float
    no_choice_utility: float

    @property
    def highest_prior(self) -> float:
        """The prior above which an item's odds of being chosen could pass e^LARGEST_EXPONENT."""
        return LARGEST_EXPONENT - (1 - self.no_choice_utility) / self.sigma


class UserModel(NamedTuple):
    """Turns a history into weighted types. native/query/user_model.h describes the arrays."""

    decays: NDArray[np.float32]
    mix: NDArray[np.float32]
    gates: NDArray[np.float32]
    values: NDArray[np.float32]
    output: NDArray[np.float32]
    blends: NDArray[np.float32]
    weights: NDArray[np.float32]

    def native(self) -> _native.UserModel:
        return _native.UserModel(*self)
