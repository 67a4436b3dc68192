"""A quick index in memory, with the tree but no cells and no plan, for trying choice models."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from offerset._model import ChoiceModel
from offerset._search import native_index, tree_parameters
from offerset._store import Arrays

from .items import encode_items
from .tree import lay_out, tree_arrays
from .users import User, answer

OfferFunction = Callable[[User], list[int]]


def wide_offers(arrays: Arrays, model: ChoiceModel, largest_prior: float) -> OfferFunction:
    """Good offers without a plan: a wide walk of the tree."""
    parameters = tree_parameters(margin=1.5, patience=8000)
    index = native_index(arrays, [], model, largest_prior)
    return lambda user: answer(index, arrays["vectors"].shape[1], user, parameters).rows


class DraftIndex:
    """Users and offers are rows of the unit `vectors` that it is given."""

    def __init__(
        self,
        vectors: NDArray[np.float32],
        prior: NDArray[np.float32],
        sigma: float,
        rng: np.random.Generator,
    ) -> None:
        codes, _ = encode_items(vectors, prior)
        layout = lay_out(codes, vectors.shape[1], sigma, rng)
        self._order, self._place = layout.order, np.argsort(layout.order)
        self._largest_prior = float(np.abs(prior).max())
        vectors = vectors[layout.order]
        self._arrays: Arrays = {
            "vectors": vectors,
            "codes": codes[layout.order],
            **tree_arrays(layout, vectors, prior[layout.order]),
        }

    def offers(self, model: ChoiceModel) -> OfferFunction:
        offer = wide_offers(self._arrays, model, self._largest_prior)
        return lambda user: self._order[offer(self._place[user].tolist())].tolist()
