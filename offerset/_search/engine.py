"""Hands a generation's arrays to the native search."""

import os

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import ChoiceModel, InputError
from .._store import Arrays, Cell, stored_user_model
from .user_types import HistoryVectors


def choose_instruction_set() -> None:
    """Obey OFFERSET_INSTRUCTION_SET. Without it the fastest one is in use."""
    name = os.environ.get("OFFERSET_INSTRUCTION_SET")
    if name:
        try:
            _native.use_instruction_set(name)
        except ValueError as error:
            raise InputError(str(error), "OFFERSET_INSTRUCTION_SET") from None


def native_index(
    arrays: Arrays,
    cells: list[list[Cell]],
    model: ChoiceModel,
    largest_prior: float,
    prior_weight: float = 1.0,
) -> _native.Index:
    index = _native.Index(
        arrays["vectors"],
        arrays["codes"],
        arrays["by_prior"],
        arrays["tree.codes"],
        arrays["tree.children"],
        [cell.native() for level in cells for cell in level],
        _native.Model(model.sigma, model.no_choice_utility, prior_weight, largest_prior),
        arrays.get("prices", np.empty(0)),
        arrays.get("price_keys", np.empty(0, np.float32)),
        arrays.get("tree.price_keys", np.empty(0, np.float32)),
        arrays.get("links", np.empty((0, _native.LINKS), np.uint32)),
    )
    if user_model := stored_user_model(arrays):
        return index.with_user_model(user_model.native(), HistoryVectors(arrays).native)
    return index


def prior_penalty(dimension: int, sigma: float) -> float:
    """Returns how much a squared difference in prior counts against sharing a node of the tree.

    A step r away from a centre moves a cosine by about |r|/√dim, and a step p in prior counts like
    sigma·p in cosine. This penalty makes steps of equal effect cost the same.
    """
    return 0.25 * dimension * sigma**2


def price_keys(prices: NDArray[np.float64]) -> NDArray[np.float32]:
    with np.errstate(divide="ignore"):
        return np.log2(prices).astype(np.float32)
