"""Picks the set of items that a user is most likely to choose from."""

from ._errors import IndexFileError, InputError, OffersetError, QualityWarning
from ._offer import Offer, OfferItem
from ._recommender import Recommender

__all__ = [
    "IndexFileError",
    "InputError",
    "Offer",
    "OfferItem",
    "OffersetError",
    "QualityWarning",
    "Recommender",
]
