"""`python -m benchmarks.search`: offerset against its rivals, on every workload."""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import threadpoolctl
import xxhash

from index_builder._runtime import parallel_map
from offerset import Recommender
from offerset._model import answer_of

from .harness import builds, contenders, report
from .harness.scoring import Doubles, Judge
from .harness.timing import Panel, best_of
from .harness.workloads import (
    CACHE,
    TEN_MILLION,
    USERS,
    WARM_UP,
    WORKLOADS,
    History,
    Workload,
    from_file,
)

_CHECKED_USERS = 16


def panel_for(workload: Workload, recommender: Recommender, count: int = USERS) -> Panel:
    catalog, model = workload.catalog(), recommender.describe()["model"]
    prior = np.zeros(len(catalog.vectors), np.float32) if catalog.prior is None else catalog.prior
    judge = Judge(catalog.vectors, prior, model["sigma"], model["no_choice_utility"])
    everyone = catalog.users(WARM_UP + count, workload.entries)
    warm_up, users = everyone[:WARM_UP], everyone[WARM_UP:]
    key = xxhash.xxh3_64(f"{model} {workload.k}".encode())
    for array in (catalog.vectors, prior, *users):
        key.update(np.ascontiguousarray(array).data)
    kept = CACHE / f"exact-{key.hexdigest()}.npy"
    if not kept.exists():
        np.save(kept, exhaustive_conversions(recommender, judge, users, workload.k))
    return Panel(judge, workload.k, warm_up, users, np.load(kept))


def exhaustive_conversions(
    recommender: Recommender, judge: Judge, users: list[History], k: int
) -> Doubles:
    """`exact` mode's sets, rescored. NumPy's greedy, 10 times slower, must agree on a sample."""
    offers = parallel_map(
        lambda user: recommender.recommend(judge.vectors[user], k=k, mode="exact"), users
    )
    pairs = zip(offers, users, strict=True)
    best = np.array([judge.value(map(int, offer.ids), user, k) for offer, user in pairs])
    own = judge.best_conversions(users[:_CHECKED_USERS], k)
    np.testing.assert_allclose(best[:_CHECKED_USERS], own, rtol=1e-4)
    return best


def measure(workload: Workload, index: Path, build: builds.Build, alone: bool) -> dict[str, Any]:
    started = perf_counter()
    recommender = Recommender.open(index)
    open_seconds = perf_counter() - started
    panel = panel_for(workload, recommender)
    field = contenders.ours(index, build, workload.k)
    if not alone:
        field += contenders.Rivals(workload, panel.judge).all()
    curves, finalists = [], []
    with threadpoolctl.threadpool_limits(1):
        for contender in field:
            curve = sorted(panel.climb(contender), key=lambda result: result.setting)
            finalists.append((contender, best_of(curve)))
            curves += curve
        results = panel.race(finalists)
    offers = [recommender.recommend(panel.judge.vectors[u], k=workload.k) for u in panel.users]
    return {
        "workload": workload.name,
        "index": recommender.describe(),
        "open_seconds": open_seconds,
        "candidates": float(np.mean([offer.candidates for offer in offers])),
        "stages_us": (1e6 * np.mean([answer_of(offer).seconds for offer in offers], 0)).tolist(),
        "builds": {each.name: asdict(each.build) for each in field if each.build},
        "results": [asdict(result) for result in results],
        "curves": [asdict(result) for result in curves],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the workloads to run; all by default")
    parser.add_argument("--10m", dest="large", action="store_true", help="add 10M items")
    parser.add_argument("--vectors", type=Path, help="a .npy file, to run in place of the others")
    parser.add_argument("--sigma", type=float, default=0.1, help="for --vectors")
    parser.add_argument("--alone", action="store_true", help="leave out the rivals")
    args = parser.parse_args()
    known = {workload.name: workload for workload in [*WORKLOADS, TEN_MILLION]}
    if unknown := set(args.names) - known.keys():
        parser.error(f"unknown workloads {unknown}; there are {list(known)}")
    chosen = [known[name] for name in args.names] or WORKLOADS + [TEN_MILLION] * args.large
    if args.vectors:
        name = f"{args.vectors.stem}, sigma {args.sigma}"
        chosen = [Workload(name, from_file(args.vectors), args.sigma)]

    CACHE.mkdir(exist_ok=True)
    kept = CACHE / "search.json"
    runs = json.loads(kept.read_text()) if kept.exists() else {}
    built: dict[tuple[str, float], tuple[Path, builds.Build]] = {}
    for workload in chosen:
        print(f"Measuring {workload.name}", file=sys.stderr)
        key = workload.catalog().name, workload.sigma
        if key not in built:
            built[key] = builds.build_ours(workload)
        runs[workload.name] = measure(workload, *built[key], args.alone)
        print(report.details(runs[workload.name]), flush=True)
        kept.write_text(json.dumps(runs))
    shown = [runs[workload.name] for workload in chosen]
    if not args.alone:
        print(report.summary(shown))
        report.plot(shown, CACHE / "quality-time.png")


if __name__ == "__main__":
    main()
