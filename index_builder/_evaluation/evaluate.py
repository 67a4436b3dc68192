"""Splits a log, fits on one side, and scores every contender on the other."""

from collections import defaultdict
from typing import Any

import numpy as np

from .._learning import Learning, described, import_extra
from .._reading import ItemColumns, Log
from .._runtime import Progress
from .._training import Sequences
from .contest import OURS, Contest, run_contest
from .metrics import PER_USER, Bootstrap, Doubles, calibration, per_user
from .new_items import score_new_items
from .protocols import Protocol

_Measures = dict[str, Doubles]  # [cases, PER_USER] for each contender


def evaluate_log(
    log: Log,
    learning: Learning,
    protocol: Protocol,
    progress: Progress,
    items: ItemColumns | None = None,
) -> dict[str, Any]:
    """Returns the evaluation of every contender on every split.

    With `items`, the first split also measures how well their attributes place new items.
    """
    for module in ("implicit.cpu.als", "matplotlib.figure", "pyversity"):
        import_extra(module)
    rng = np.random.default_rng(learning.seed)
    sequences = Sequences.of(log, rng)
    contests: list[Contest] = []
    measures: list[_Measures] = []
    new_items = {}
    for number, split in enumerate(protocol.split(log, sequences, rng)):
        progress.stage(f"Split {number + 1} of {protocol.count}", 0.9 * number / protocol.count)
        contests.append(run_contest(split, learning, rng, progress))
        futures = [case.future[: learning.horizon] for case in split.cases]
        measures.append(_measured(contests[-1], futures))
        if items and number == 0:
            progress.note("  Hiding a tenth of the items, to place them by their attributes")
            # A generator of its own, so that the other figures stay the same.
            own = np.random.default_rng([learning.seed, 1])
            new_items["new_items"] = score_new_items(
                split, described(items, log.item_ids).attributes, contests[0].recipe, learning, own
            )
    progress.stage("The paper's tables", 0.9)
    return {
        "log": {"events": len(log.users), "users": len(sequences), "items": sequences.item_count},
        "protocol": {
            "name": protocol.name,
            "horizon": learning.horizon,
            "description": protocol.describe(log, learning.horizon),
        },
        **_compared(contests, measures, sequences.item_count, rng),
        **new_items,
        "splits": [_split_summary(*pair) for pair in zip(contests, measures, strict=True)],
        "paper": contests[0].experiment.tables(learning.seed),
    }


def _measured(contest: Contest, futures: list[Any]) -> _Measures:
    return {
        name: np.array(
            [per_user(*pair, contest.vectors) for pair in zip(own, futures, strict=True)]
        )
        for name, own in contest.offers.items()
    }


def _split_summary(contest: Contest, measures: _Measures) -> dict[str, Any]:
    rates = {name: float(rows[:, 0].mean()) for name, rows in measures.items()}
    return {"test_users": len(measures[OURS]), "hit_rate": rates, "settings": contest.settings}


def _compared(
    contests: list[Contest], measures: list[_Measures], items: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Compares the contenders on the pooled results of all splits, which test different users."""
    values = {name: np.vstack([each[name] for each in measures]).T for name in measures[0]}
    bootstrap = Bootstrap(values[OURS].shape[1], rng)
    results: dict[str, dict[str, Any]] = defaultdict(dict)
    leads: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in values:
        for metric, own, ours in zip(PER_USER, values[name], values[OURS], strict=True):
            results[name][metric] = bootstrap.mean(own)
            if name != OURS:
                leads[name][metric] = bootstrap.mean(ours - own)
        offers = [offer for contest in contests for offer in contest.offers[name]]
        results[name]["coverage"] = bootstrap.coverage(offers, items)
    conversions = np.array([each for contest in contests for each in contest.conversions], float)
    return {
        "test_users": values[OURS].shape[1],
        "results": dict(results),
        "lead_over": dict(leads),
        "calibration": calibration(conversions, values[OURS][0]),
    }
