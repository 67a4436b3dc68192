"""`python -m benchmarks.search`: offerset against its rivals, on every workload."""

import argparse
import json
import sys
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import threadpoolctl
import xxhash

from index_builder._runtime import parallel_map
from offerset import Recommender
from offerset._model import ResolvedHistory, answer_of
from offerset._search import types_of

from .harness import builds, report
from .harness.ablation import stored
from .harness.contenders import Contender, ours
from .harness.rivals import LISTS, Rivals
from .harness.scoring import Doubles, Judge
from .harness.timing import TARGET, Panel, Result, best_of
from .harness.workloads import (
    CACHE,
    TEN_MILLION,
    USERS,
    WARM_UP,
    WORKLOADS,
    Catalog,
    History,
    Vectors,
    Workload,
    workloads_on,
)

_CHECKED_USERS, _FINALISTS = 8, 3
_BEHIND = 1.3  # a rival that is this many times slower than another is not tried any further


def judge_for(catalog: Catalog, shop: Recommender) -> Judge:
    """Returns a judge with the index's choice model.

    A user model's types come from the index. The tests hold them to a twin of the model.
    """
    index = shop.describe()
    prior = np.zeros(len(catalog.vectors), np.float32) if catalog.prior is None else catalog.prior
    judge = Judge(catalog.vectors, prior, **index["model"], outside=catalog.outside)

    @cache
    def mixture(rows: tuple[int, ...]) -> tuple[Vectors, Doubles]:
        history = ResolvedHistory(None, catalog.vectors[list(rows)])
        types, weights = types_of(stored(shop).index, history)
        counted = np.flatnonzero(weights)
        return types[counted], np.array(weights)[counted] / sum(weights)

    return replace(judge, user_model=lambda h: mixture(tuple(h))) if index["user_model"] else judge


def panel_for(workload: Workload, shop: Recommender, count: int = USERS) -> Panel:
    catalog = workload.catalog()
    judge, everyone = judge_for(catalog, shop), workload.users(WARM_UP + count)
    warm_up, users = everyone[:WARM_UP], everyone[WARM_UP:]
    key = xxhash.xxh3_64(f"{judge.sigma} {judge.no_choice_utility} {workload.k}".encode())
    for array in (catalog.vectors, judge.prior, *users):
        key.update(np.ascontiguousarray(array).data)
    kept = CACHE / f"exact-{key.hexdigest()}.npy"
    if not kept.exists():
        np.save(kept, exhaustive_conversions(shop, catalog, judge, users, workload.k))
    return Panel(judge, workload.k, warm_up, users, np.load(kept))


def exhaustive_conversions(
    shop: Recommender, catalog: Catalog, judge: Judge, users: list[History], k: int
) -> Doubles:
    """Returns the conversions of `exact` mode's offers, as the judge scores them.

    NumPy's greedy, which is 10 times slower, must agree on a sample.
    """
    exact = ours(shop, catalog, k=k, mode="exact")
    offers = parallel_map(lambda user: exact.configure(0)(exact.prepare(judge, user)), users)
    pairs = zip(offers, users, strict=True)
    best = np.array([judge.value(map(exact.row_of, ids), user, k) for ids, user in pairs])
    own = judge.best_conversions(users[:_CHECKED_USERS], k)
    np.testing.assert_allclose(best[:_CHECKED_USERS], own, rtol=1e-4)
    return best


def _tuned(panel: Panel, rivals: Rivals, curves: list[Result]) -> list[tuple[Contender, Result]]:
    """Returns the fastest few indexes, each at its lowest setting that reaches the target."""
    found, fastest = [], 20_000.0
    for contender in rivals.indexes():
        curve = list(panel.sweep(contender, hopeless=_BEHIND * fastest))
        curves += curve
        found.append((contender, best := best_of(curve)))
        if best.quality >= TARGET:
            fastest = min(fastest, best.median_us)
    reached = [pair for pair in found if pair[1].quality >= TARGET]
    return sorted(reached, key=lambda pair: pair[1].median_us)[:_FINALISTS]


def measure(workload: Workload, alone: bool, baselines: bool) -> dict[str, Any]:
    index, build = builds.build_ours(workload)
    started = perf_counter()
    shop, catalog = Recommender.open(index), workload.catalog()
    open_seconds = perf_counter() - started
    panel = panel_for(workload, shop)
    field = [ours(shop, catalog, build, k=workload.k)]
    if not workload.outside:
        field.append(ours(shop, catalog, build, embeddings=True, k=workload.k))
    if baselines:
        field += [ours(shop, catalog, build, k=workload.k, mode=m) for m in ("lss", "exact")]
    rivals = None if alone else Rivals(workload, panel.judge)
    if rivals and baselines:
        field += rivals.baselines()
    if rivals and not workload.outside and workload.entries < 100:
        field.append(rivals.precomputed(panel.warm_up + panel.users))
    with threadpoolctl.threadpool_limits(1):
        swept = [list(panel.sweep(contender)) for contender in field]
        finalists = list(zip(field, map(best_of, swept), strict=True))
        curves = [result for curve in swept for result in curve]
        finalists += _tuned(panel, rivals, curves) if rivals else []
        results = panel.race(finalists)
        costs = {
            each.name: each.build or rivals.cost_of_lists(result.setting)
            for each, result in finalists
            if rivals is not None and (each.build or each.name == LISTS)
        } | {field[0].name: build}
    offers = [shop.recommend(field[0].prepare(panel.judge, u), k=workload.k) for u in panel.users]
    return {
        "workload": workload.name,
        "index": shop.describe(),
        "open_seconds": open_seconds,
        "candidates": float(np.mean([offer.candidates for offer in offers])),
        "stages_us": (1e6 * np.mean([answer_of(offer).seconds for offer in offers], 0)).tolist(),
        "builds": {name: asdict(cost) for name, cost in costs.items()},
        "results": [asdict(result) for result in results],
        "curves": [asdict(result) for result in sorted(curves, key=lambda r: r.setting)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the workloads to run; all by default")
    parser.add_argument("--10m", dest="large", action="store_true", help="add 10M items")
    parser.add_argument(
        "--vectors", type=Path, action="append", default=[], help="a .npy file of your own, to add"
    )
    parser.add_argument("--alone", action="store_true", help="leave out the rivals")
    args = parser.parse_args()
    usual = [*(each for path in args.vectors for each in workloads_on(path)), *WORKLOADS]
    known = {workload.name: workload for workload in [*usual, TEN_MILLION]}
    if unknown := set(args.names) - known.keys():
        parser.error(f"unknown workloads {unknown}; there are {list(known)}")
    chosen = [known[name] for name in args.names] or usual + [TEN_MILLION] * args.large

    CACHE.mkdir(exist_ok=True)
    kept = CACHE / "search.json"
    runs = json.loads(kept.read_text()) if kept.exists() else {}
    for workload in chosen:
        print(f"Measuring {workload.name}", file=sys.stderr)
        alone = args.alone or workload is TEN_MILLION
        runs[workload.name] = measure(workload, alone, baselines=workload is usual[0])
        print(report.details(runs[workload.name]), flush=True)
        kept.write_text(json.dumps(runs))
    shown = [runs[name] for name in known if name in runs]
    print(report.summary(shown))
    report.plot(shown, CACHE / "quality-time.png")


if __name__ == "__main__":
    main()
