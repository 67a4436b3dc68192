"""`python -m benchmarks.scaling`: batch jobs, shards, and what Ray adds to each."""

import argparse
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from offerset import Offer, Recommender
from offerset._search import Snapshot

from .harness import builds, contenders, report
from .harness.servers import ask, server
from .harness.workloads import CACHE, COMMAND, WORKLOADS
from .search import panel_for

_WORKLOAD, _SHARDS = WORKLOADS[1], 4
_FEW, _MANY, _DISTINCT, _REQUESTS = 100_000, 1_000_000, 20_000, 500
_TURNS = 3


def _histories(people: list[list[str]], count: int) -> Path:
    path = CACHE / f"histories-{count}.parquet"
    table = pa.table({"history": people}).take(np.arange(count) % len(people))
    pq.write_table(table.append_column("user", [np.arange(count)]), path, row_group_size=65_536)
    return path


def _batch(index: Path, histories: Path, *flags: object) -> tuple[float, float, int]:
    out = ("--out", CACHE / "offers.parquet")
    return builds.measured(COMMAND, "batch", index, histories, *out, *flags)


def _batches(index: Path, people: list[list[str]]) -> Iterator[list[str]]:
    for count, flags in ((_FEW, ()), (_MANY, ()), (_MANY // 4, ("--ray", "local"))):
        seconds, _, peak = _batch(index, _histories(people, count), *flags)
        yield [" ".join(flags), f"{count:,}", f"{count / seconds:,.0f}", f"{peak / 1e6:,.0f}"]


def _speed_ups(index: Path, people: list[list[str]]) -> str:
    """Compares two batch processes with one, start-up included.

    The runs take turns, since the machine's speed drifts.
    """
    histories = _histories(people, _MANY // 4)
    turns = [[_batch(index, histories, "--processes", n)[0] for n in (1, 2)] for _ in range(_TURNS)]
    return "Two processes against one: " + ", ".join(f"{one / two:.2f}×" for one, two in turns)


def _http_median(index: Path, *flags: object) -> float:
    users = _WORKLOAD.catalog().users(_REQUESTS, 10)
    with server(COMMAND, "serve", index, "--audit-share", 0, *flags) as (port, _):
        seconds = []
        for user in users:
            started = time.perf_counter()
            status, reply = ask(port, "/recommend", json.dumps({"history": user.tolist()}))
            seconds.append(time.perf_counter() - started)
            if status != 200 or json.loads(reply)["degraded"]:
                raise RuntimeError(reply)
    return 1e3 * float(np.median(seconds))


def _against_own_searches(index: Path) -> str:
    """Compares a request's time with the time that it spends in the shards' own searches."""
    shop, inside, search = Recommender.open(index), [], Snapshot.search

    def timed(*arguments: Any) -> Offer:
        started = time.perf_counter()
        offer = search(*arguments)
        inside.append(time.perf_counter() - started)
        return offer

    seconds = []
    with mock.patch.object(Snapshot, "search", timed):
        for user in _WORKLOAD.catalog().users(2 * _REQUESTS, 10):
            history, started = user.tolist(), time.perf_counter()
            shop.recommend(history)
            seconds.append((time.perf_counter() - started, sum(inside[:_SHARDS])))
            inside.clear()
    whole, own = 1e6 * np.median(seconds, axis=0)
    return f"A request takes {whole:.0f} µs, {whole / own:.2f}× the shards' own {own:.0f} µs"


def _shards(whole: Path, cost: builds.Build) -> Iterator[list[str]]:
    panel = panel_for(_WORKLOAD, Recommender.open(whole))
    sharded = builds.build_ours(_WORKLOAD, "--shards", _SHARDS)
    print(_against_own_searches(sharded[0]), flush=True)
    for shards, (index, build) in ((1, (whole, cost)), (_SHARDS, sharded)):
        result = panel.run(contenders.ours(Recommender.open(index), _WORKLOAD.catalog()), 0)
        yield [
            str(shards),
            f"{build.seconds:.0f}",
            *(f"{(size or 0) / 1e6:,.0f}" for size in (build.peak_bytes, build.index_bytes)),
            f"{result.quality:.3f} / {result.quality_p5:.3f}",
            f"{result.median_us:,.0f}",
            *(f"{_http_median(index, *flags):.1f}" for flags in ((), ("--ray", "local"))),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shards", action="store_true", help="leave out the batch jobs")
    args = parser.parse_args()
    CACHE.mkdir(exist_ok=True)
    index, cost = builds.build_ours(_WORKLOAD)
    if not args.shards:
        header = ["batch", "users", "users a second", "largest process, MB"]
        people = [list(map(str, user)) for user in _WORKLOAD.catalog().users(_DISTINCT, 10)]
        print(report.table(header, _batches(index, people)))
        print(_speed_ups(index, people), flush=True)
    header = [
        "shards",
        "build, s",
        "builder's peak, MB",
        "index, MB",
        "quality, mean / 5th percentile",
    ]
    header += ["µs in the library", "ms over HTTP", "with `--ray local`"]
    print(report.table(header, _shards(index, cost)))


if __name__ == "__main__":
    main()
