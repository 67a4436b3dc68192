"""Picks the set of items that a user is most likely to choose from."""

from ._errors import (
    ChangeLogError,
    IndexFileError,
    InputError,
    OffersetError,
    QualityWarning,
    UnknownItemError,
)
from ._objectives import Candidates, Coverage, NormalNoise, Objective
from ._offer import Offer, OfferItem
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
