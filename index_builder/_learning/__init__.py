"""`offerset embed`: from a log to vectors, priors and a choice model.

fit.py chooses a `Recipe` by what held-out users took next, and embed.py learns it from every user.
"""

from .embed import embed_log, settle_model, with_own_embeddings
from .fit import fit_recipe
from .methods import (
    ALS,
    STRETCH,
    Vectors,
    as_matrix,
    import_extra,
    mean_trained_like,
    methods_for,
    methods_on,
    train_als,
)
from .recipe import PlacedItems, Recipe, draft_index
from .trials import Learning, Trials
from .tuning import climb
from .validation import HISTORY, HORIZON, JUDGED, OFFER, Case, Fold, Merits, make_folds, merits

__all__ = [
    "ALS",
    "HISTORY",
    "HORIZON",
    "JUDGED",
    "OFFER",
    "STRETCH",
    "Case",
    "Fold",
    "Learning",
    "Merits",
    "PlacedItems",
    "Recipe",
    "Trials",
    "Vectors",
    "as_matrix",
    "climb",
    "draft_index",
    "embed_log",
    "fit_recipe",
    "import_extra",
    "make_folds",
    "mean_trained_like",
    "merits",
    "methods_for",
    "methods_on",
    "settle_model",
    "train_als",
    "with_own_embeddings",
]
