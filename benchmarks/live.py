"""`python -m benchmarks.live`: what changes cost, and what they do to the search."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import faiss
import numpy as np
import threadpoolctl
from numpy.typing import NDArray

from index_builder._runtime import cores
from offerset import Recommender

from .harness import builds, contenders, report, synthetic
from .harness.contenders import Contender
from .harness.scoring import Judge
from .harness.timing import Panel
from .harness.workloads import CACHE, COMMAND, WARM_UP, WORKLOADS, History, Vectors
from .search import exhaustive_conversions

_WORKLOAD = WORKLOADS[1]
_SHARE, _BATCH, _USERS, _ROUNDS, _INSERTS, _SINGLES = 0.1, 1000, 500, 5, 10_000, 200
_WRITERS = 32


def _seconds(work: Callable[..., object], *arguments: Any, **options: Any) -> float:
    started = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - started


def _replace(shop: Recommender, rows: NDArray[np.int64], vectors: Vectors) -> float:
    """Puts the items, and returns items a second.

    Each batch is durable and searchable before the next.
    """
    items = [{"id": str(row), "embedding": vectors[row]} for row in rows]
    starts = range(0, len(items), _BATCH)
    return len(items) / sum(_seconds(shop.put_items, items[at : at + _BATCH]) for at in starts)


def _panel(shop: Recommender, vectors: Vectors, people: list[History]) -> tuple[Panel, Contender]:
    judge = Judge(vectors, np.zeros(len(vectors), np.float32), **shop.describe()["model"])
    best = exhaustive_conversions(shop, _WORKLOAD.catalog(), judge, people[WARM_UP:], _WORKLOAD.k)
    ours = contenders.ours(shop, _WORKLOAD.catalog())
    return Panel(judge, _WORKLOAD.k, people[:WARM_UP], people[WARM_UP:], best), ours


def _rows(index: Path, drawn: synthetic.Clustered, notes: list[str]) -> Iterator[list[str]]:
    count = len(drawn.vectors)
    rows = np.random.default_rng(2).permutation(count)[: int(_SHARE * count)]
    before = _panel(Recommender.open(index), drawn.vectors, drawn.users(WARM_UP + _USERS, 10, 1))
    for new_topics in (False, True):
        after, copy = drawn.replacing(rows, 3, new_topics), builds.copy_of(index)
        shop = Recommender.open(copy)
        rate = _replace(shop, rows, after.vectors)
        people = after.users(WARM_UP + _USERS, 10, 1)
        if new_topics:  # keep only the users with a new item in their history
            many = after.users(10 * len(people), 10, 1)
            people = [user for user in many if np.isin(user, rows).any()][: len(people)]
        panel, ours = _panel(shop, after.vectors, people)
        turns = [(before[0].run(before[1], 0), panel.run(ours, 0)) for _ in range(_ROUNDS)]
        old, new = sorted(turns, key=lambda t: t[1].median_us / t[0].median_us)[_ROUNDS // 2]
        yield [
            "of new topics" if new_topics else "like the others",
            f"{rate:,.0f}",
            *(f"{r.quality:.3f} / {r.quality_p5:.3f}" for r in (old, new)),
            *(f"{r.median_us:,.0f} / {r.p99_us:,.0f}" for r in (old, new)),
            f"{new.median_us / old.median_us:.2f}×",
        ]
    notes.append(f"Opening with these changes in the log: {_seconds(Recommender.open, copy):.1f} s")
    singles = [_seconds(shop.patch_item, row, prior=0.5) for row in rows[:_SINGLES]]
    notes.append(f"One patch: median {1e3 * np.median(singles):.1f} ms")
    notes += _patch_rates(shop, rows.tolist())
    seconds, _, peak = builds.measured(COMMAND, "compact", copy)
    notes.append(f"Compaction: {seconds:.0f} s, with a peak of {peak / 1e6:,.0f} MB")


def _patch_rates(shop: Recommender, ids: list[int]) -> Iterator[str]:
    patches = [{"id": id_, "price": 1 + id_ % 500 / 4, "available": id_ % 9 > 0} for id_ in ids]
    starts = range(0, len(patches), _BATCH)
    seconds = sum(_seconds(shop.patch_items, patches[at : at + _BATCH]) for at in starts)
    yield f"Prices and stock in batches of {_BATCH:,}: {len(patches) / seconds:,.0f} a second"
    with ThreadPoolExecutor(_WRITERS) as pool:
        singles = ids[: _WRITERS * _SINGLES]
        seconds = _seconds(lambda: list(pool.map(lambda x: shop.patch_item(x, price=2), singles)))
    yield f"Single patches from {_WRITERS} threads: {len(singles) / seconds:,.0f} a second"


def _rivals(vectors: Vectors) -> Iterator[str]:
    """Times inserts into the graphs of the search benchmark, in memory alone."""
    graph, other = builds.faiss_hnsw(_WORKLOAD)[0], builds.hnswlib_hnsw(_WORKLOAD)[0]
    other.resize_index(other.element_count + len(vectors))
    faiss.omp_set_num_threads(cores())
    other.set_num_threads(cores())
    for name, add in (("Faiss HNSW", graph.add), ("hnswlib", other.add_items)):
        batches = np.split(vectors, len(vectors) // _BATCH)
        rate = _BATCH / np.median([_seconds(add, batch) for batch in batches])
        yield f"{name} on {cores()} threads: {rate:,.0f} inserts a second"


def main() -> None:
    CACHE.mkdir(exist_ok=True)
    index, _ = builds.build_ours(_WORKLOAD)
    drawn = synthetic.clustered(len(_WORKLOAD.catalog().vectors))
    header = ["new items", "put a second", "quality before, mean / 5th percentile", "after"]
    header += ["µs before, median / p99", "after", "ratio"]
    notes: list[str] = []
    with threadpoolctl.threadpool_limits(1):
        print(report.table(header, _rows(index, drawn, notes)))
    more = drawn.replacing(np.arange(_INSERTS), 4, new_topics=False).vectors[:_INSERTS]
    print("\n".join([*notes, *_rivals(more)]))


if __name__ == "__main__":
    main()
