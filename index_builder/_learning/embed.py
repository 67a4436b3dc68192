"""`offerset embed`: a catalog with priors and a fitted choice model, from a log."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from offerset import InputError
from offerset._model import shown, unit_vectors

from .._building import CONVERSION, DraftIndex, calibrated_model
from .._catalog import Catalog, invalid_vector, make_catalog, refuse_repeated_ids
from .._reading import ItemColumns, Log
from .._runtime import Progress
from .fit import PlacedItems, Recipe, fit_recipe
from .methods import Method, Vectors
from .sequences import Sequences
from .validation import make_folds

_SAVED_HISTORIES = 1000


@dataclass(frozen=True)
class Learning:
    """What may be chosen among, or with `recipe`, what is to be used without fitting."""

    methods: list[Method]
    dim: int = 50
    seed: int = 0
    conversion: float = CONVERSION
    recipe: Recipe | None = None


def with_own_embeddings(log: Log, own: Catalog, progress: Progress) -> tuple[Log, Method]:
    """The log over that catalog's items, and a method that returns its vectors."""
    vectors, invalid = unit_vectors(own.vectors)
    if invalid:
        raise invalid_vector(own, invalid, "correct it or take it out")
    refuse_repeated_ids(own, np.arange(len(own.ids), dtype=np.uint32))
    rows = pc.index_in(log.item_ids, own.ids).fill_null(-1).to_numpy()
    kept = rows[log.items] >= 0
    if not kept.any():
        ids = f"the log has {shown(str(log.item_ids[0]))}, and they have {shown(str(own.ids[0]))}"
        raise InputError(f"no item of the log is among the embeddings: {ids}")
    progress.note(
        f"{(rows < 0).sum():,} of the log's items have no embedding, so {(~kept).sum():,} events "
        f"are skipped; {len(own.ids) - (rows >= 0).sum():,} embedded items are not in the log"
    )
    log = replace(
        log,
        users=np.unique(log.users[kept], return_inverse=True)[1].astype(np.int32),
        items=rows[log.items[kept]],
        times=None if log.times is None else log.times[kept],
        item_ids=own.ids,
    )
    return log, Method("your embeddings", lambda *_: vectors)


def embed_log(log: Log, items: ItemColumns, learning: Learning, progress: Progress) -> Catalog:
    rng = np.random.default_rng(learning.seed)
    sequences = Sequences.of(log, rng)
    recipe = learning.recipe
    if recipe is None:
        progress.stage("Fitting on held-out users", 0.05)
        folds = make_folds(sequences, rng)
        recipe = fit_recipe(
            folds, learning.methods, learning.dim, learning.seed, learning.conversion, progress
        )

    progress.stage(f"Learning from every user: {recipe}", 0.7)
    vectors = _all_placed(
        recipe.method.learn(sequences, learning.dim, learning.seed), rng, progress
    )
    special = {"prior": recipe.prior(sequences), **items.special}
    if "prior" in items.special:
        progress.note("The item table's prior takes the place of the fitted one")
    catalog = make_catalog(vectors, log.item_ids, attributes=items.attributes, **special)
    users = settle_model(catalog, sequences, PlacedItems(vectors), recipe, learning.conversion, rng)
    catalog.histories = [log.item_ids.take(user).to_pylist() for user in users]
    return catalog


def _all_placed(vectors: Vectors, rng: np.random.Generator, progress: Progress) -> Vectors:
    """ALS shrinks the vector of an item that shares no user with the rest to zero."""
    lost = ~vectors.any(axis=1)
    if lost.any():
        progress.note(f"{lost.sum():,} items have too few links to place, and get a random vector")
        vectors[lost] = unit_vectors(rng.standard_normal((lost.sum(), vectors.shape[1])))[0]
    return vectors


def settle_model(
    catalog: Catalog,
    sequences: Sequences,
    placed: PlacedItems,
    recipe: Recipe,
    conversion: float,
    rng: np.random.Generator,
) -> list[list[int]]:
    """Give the catalog its model, set on some users' last 1 to 30 items. Returns those, as rows."""
    chosen = rng.permutation(len(sequences))[:_SAVED_HISTORIES]
    recent = [placed.rows(sequences[user][-rng.integers(1, 31) :]) for user in chosen]
    users = [user for user in recent if user]
    draft = DraftIndex(placed.vectors, catalog.prior, recipe.sigma, rng)
    catalog.model = calibrated_model(
        placed.vectors, catalog.prior, recipe.sigma, users, draft.offers, conversion
    )
    return users
