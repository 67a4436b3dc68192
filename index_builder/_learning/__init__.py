"""`offerset embed`: from a log to vectors, priors and a choice model.

Settings are chosen by what held-out users took next.
"""

from .embed import Learning, embed_log, settle_model, with_own_embeddings
from .fit import PlacedItems, Recipe, fit_recipe
from .methods import ALS, STRETCH, Vectors, as_matrix, import_extra, methods_for, train_als
from .sequences import Sequences
from .validation import FUTURE, HISTORY, OFFER, Fold, make_folds, merits

__all__ = [
    "ALS",
    "FUTURE",
    "HISTORY",
    "OFFER",
    "STRETCH",
    "Fold",
    "Learning",
    "PlacedItems",
    "Recipe",
    "Sequences",
    "Vectors",
    "as_matrix",
    "embed_log",
    "fit_recipe",
    "import_extra",
    "make_folds",
    "merits",
    "methods_for",
    "settle_model",
    "train_als",
    "with_own_embeddings",
]
