"""`offerset embed`: a catalog with priors and a choice model, from a log."""

from typing import Literal

import numpy as np

from .._calibrate import calibrate
from .._catalog import Catalog, make_catalog
from .._draft import Draft
from .._items import unit_vectors
from .._progress import Progress
from .._reading import ItemColumns, Log
from .._users import User
from . import methods
from .sequences import Sequences

Method = Literal["als", "prod2vec"]

_SIGMA = 0.2
_SAVED_HISTORIES = 1000


def embed(
    log: Log, items: ItemColumns, method: Method, dim: int, seed: int, progress: Progress
) -> Catalog:
    rng = np.random.default_rng(seed)
    sequences = Sequences.of(log, rng)
    progress.stage(f"Learning vectors by {method}", 0.1)
    learn = methods.als if method == "als" else methods.prod2vec
    vectors, _ = unit_vectors(learn(sequences, dim, seed))
    special = {"prior": np.log(sequences.users_of_items()), **items.special}
    catalog = make_catalog(vectors, log.item_ids, attributes=items.attributes, **special)

    progress.stage("Setting the no-choice utility", 0.9)
    users = _recent_histories(sequences, rng)
    draft = Draft(vectors, catalog.prior, _SIGMA, rng)
    catalog.model = calibrate(vectors, catalog.prior, _SIGMA, users, draft.offers)
    catalog.histories = [log.item_ids.take(user).to_pylist() for user in users]
    return catalog


def _recent_histories(sequences: Sequences, rng: np.random.Generator) -> list[User]:
    """The last 1 to 30 items of some users."""
    chosen = rng.permutation(len(sequences))[:_SAVED_HISTORIES]
    return [sequences[user][-rng.integers(1, 31) :].tolist() for user in chosen]
