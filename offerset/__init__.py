"""Picks the set of items that a user is most likely to choose from."""

from ._model.errors import (
    ChangeLogError,
    IndexFileError,
    InputError,
    OffersetError,
    QualityWarning,
    UnknownItemError,
)
from ._model.objectives import Candidates, Coverage, NormalNoise, Objective
from ._model.offer import Offer, OfferItem
from ._recommender import Recommender

__all__ = [
    "Candidates",
    "ChangeLogError",
    "Coverage",
    "IndexFileError",
    "InputError",
    "NormalNoise",
    "Objective",
    "Offer",
    "OfferItem",
    "OffersetError",
    "QualityWarning",
    "Recommender",
    "UnknownItemError",
]
