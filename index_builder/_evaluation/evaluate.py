"""Splits a log by user, fits on one side, and scores every contender on the other."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from offerset import InputError

from .._catalog import make_catalog
from .._learning import (
    FUTURE,
    HISTORY,
    Learning,
    PlacedItems,
    Sequences,
    fit_recipe,
    import_extra,
    make_folds,
    settle_model,
)
from .._reading import Log
from .._runtime import Progress
from . import baselines
from .metrics import PER_USER, Bootstrap, per_user
from .paper import Experiment
from .served import served_offers

OURS = "offerset"
_PARTS = 5  # each split tests another fifth of the users
_MOST_TEST_USERS = 2000  # in one split
_FEWEST_USERS = 20


@dataclass(frozen=True)
class _Split:
    offers: dict[str, list[list[int]]]
    measures: dict[str, list[list[float]]]
    settings: dict[str, str]
    experiment: Experiment


def evaluate_log(log: Log, learning: Learning, splits: int, progress: Progress) -> dict[str, Any]:
    for module in ("implicit.cpu.als", "matplotlib.figure", "pyversity"):
        import_extra(module)
    rng = np.random.default_rng(learning.seed)
    sequences = Sequences.of(log, rng)
    testable = rng.permutation(np.flatnonzero(np.diff(sequences.starts) > HISTORY))
    if len(testable) < _FEWEST_USERS:
        raise InputError(
            f"an evaluation needs {_FEWEST_USERS} users with more than {HISTORY} distinct items, "
            f"and this log has {len(testable)}"
        )
    done = []
    for split in range(splits):
        progress.stage(f"Split {split + 1} of {splits}", 0.9 * split / splits)
        tested = testable[split::_PARTS][:_MOST_TEST_USERS]
        training = sequences.select(np.setdiff1d(np.arange(len(sequences)), tested))
        done.append(_run(training, sequences.select(tested), learning, rng, progress))
    progress.stage("The paper's tables", 0.9)
    return {
        "log": {"events": len(log.users), "users": len(sequences), "items": sequences.item_count},
        **_compared(done, sequences.item_count, rng),
        "splits": [_split_summary(split) for split in done],
        "paper": done[0].experiment.tables(learning.seed),
    }


def _run(
    training: Sequences,
    tested: Sequences,
    learning: Learning,
    rng: np.random.Generator,
    progress: Progress,
) -> _Split:
    """Of the test users, the contenders are given the histories and nothing else."""
    dim, seed = learning.dim, learning.seed
    folds = make_folds(training, rng)
    recipe = fit_recipe(folds, learning.methods, dim, seed, learning.conversion, progress)
    als = baselines.tuned_als(folds, dim, seed)
    progress.note(f"  baseline ALS: {als}")
    vectors = recipe.method.learn(training, dim, seed)
    placed = PlacedItems(vectors)
    catalog = make_catalog(placed.vectors, prior=recipe.prior(training)[placed.items])
    planning = settle_model(catalog, training, placed, recipe, learning.conversion, rng)

    histories = [items[:HISTORY] for items in tested]
    users = [placed.rows(history) for history in histories]
    nearest = baselines.Nearest(placed.vectors, recipe.sigma * catalog.prior)
    mean = nearest.mean_points(users)
    in_rows = {
        OURS: served_offers(catalog, catalog.model, planning, users, seed),
        "Mean": nearest.offers(mean, users),
        "Last": nearest.offers(nearest.last_points(users), users),
        "Mean + MMR": nearest.diversified(mean, users),
    }
    offers = {name: [placed.items[o].tolist() for o in each] for name, each in in_rows.items()}
    offers["best sellers"] = baselines.best_sellers(training, histories)
    offers["ALS"] = als.offers(training, histories, dim, seed)
    futures = [items[HISTORY : HISTORY + FUTURE] for items in tested]
    measures = {
        name: [
            per_user(offer, future, vectors) for offer, future in zip(each, futures, strict=True)
        ]
        for name, each in offers.items()
    }
    known = [position for position, user in enumerate(users) if user]
    if not known:
        raise InputError("no test user's history has an item that any other user took")
    firsts = [placed.rows(training[u][:HISTORY]) for u in rng.permutation(len(training))[:1000]]
    experiment = Experiment(
        placed.vectors,
        training.users_of_items()[placed.items],
        [user for user in firsts if user],
        [users[position] for position in known],
        [placed.rows(tested[position][HISTORY:]) for position in known],
    )
    return _Split(offers, measures, {OURS: str(recipe), "ALS": str(als)}, experiment)


def _split_summary(split: _Split) -> dict[str, Any]:
    rates = {name: float(np.mean(rows, axis=0)[0]) for name, rows in split.measures.items()}
    return {"test_users": len(split.offers[OURS]), "hit_rate": rates, "settings": split.settings}


def _compared(splits: list[_Split], items: int, rng: np.random.Generator) -> dict[str, Any]:
    """The splits test different users, so their results are pooled."""
    names = list(splits[0].offers)
    values = {name: np.vstack([split.measures[name] for split in splits]).T for name in names}
    bootstrap = Bootstrap(values[OURS].shape[1], rng)
    results: dict[str, dict[str, Any]] = defaultdict(dict)
    leads: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in names:
        for metric, own, ours in zip(PER_USER, values[name], values[OURS], strict=True):
            results[name][metric] = bootstrap.mean(own)
            if name != OURS:
                leads[name][metric] = bootstrap.mean(ours - own)
        offers = [offer for split in splits for offer in split.offers[name]]
        results[name]["coverage"] = bootstrap.coverage(offers, items)
    return {"test_users": values[OURS].shape[1], "results": dict(results), "lead_over": dict(leads)}
