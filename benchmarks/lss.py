"""`python -m benchmarks.lss`: the paper's algorithm, what its parts earn, and how it grows."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from offerset import Recommender

from .harness import builds, contenders
from .harness.ablation import Searcher
from .harness.report import table
from .harness.timing import Panel, Result, best_of
from .harness.workloads import CACHE, WORKLOADS, Catalog, Workload, clustered_catalog, from_file
from .search import panel_for

_USERS = 300
_SIGMAS = (0.01, 0.1, 1)
_SIZES = (100_000, 300_000, 1_000_000, 3_000_000, 10_000_000)
_STOCK_TABLES, _STOCK_BITS = 32, (24, 27, 30)
_HEADER = [
    "workload",
    "sigma",
    "s",
    "quality, mean / 5th percentile",
    "µs, median / p99",
    "items scored",
]
_HEADER += ["index ÷ vectors", "build s / CPU s", "builder's peak MB"]


class Run:
    """One workload, built with no flag but the choice model's."""

    def __init__(self, workload: Workload) -> None:
        self.workload, (path, self.build) = workload, builds.build_ours(workload)
        self.shop = Recommender.open(path)
        self.panel = panel_for(workload, self.shop, _USERS)
        self.lss = contenders.ours(self.shop, workload.catalog(), mode="lss")
        self.result = self.timed(self.lss)
        self.users = [self.lss.prepare(self.panel.judge, user) for user in self.panel.users]
        self.scored = np.mean([self.shop.recommend(u, mode="lss").candidates for u in self.users])

    def timed(self, contender: contenders.Contender) -> Result:
        return self.panel.race([(contender, self.panel.run(contender, 0))])[0]

    def row(self) -> list[str | int]:
        index, result = self.shop.describe(), self.result
        return [
            self.workload.name,
            f"{index['model']['sigma']:.2g}",
            len(index["plan"]["levels"][0]["items"]),
            f"{result.quality:.3f} / {result.quality_p5:.3f}",
            f"{result.median_us:,.0f} / {result.p99_us:,.0f}",
            f"{self.scored:,.0f} ({self.scored / index['items']:.1%})",
            f"{index['bytes'] / (4 * index['items'] * index['dimension']):.2f}",
            f"{self.build.seconds:.0f} / {self.build.cpu_seconds:.0f}",
            f"{(self.build.peak_bytes or 0) / 1e6:,.0f}",
        ]

    def ablation(self) -> dict[str, str]:
        outcomes = Searcher(self.shop, self.users).ablation()
        return {name: f"{own.ratios.mean():.3f} ({own.candidates:,.0f})" for name, own in outcomes}


def stock_falconn(panel: Panel) -> Iterator[contenders.Contender]:
    """Yields rivals that use the stock package's tables and multi-probe, and then our greedy."""
    import falconn

    centre = panel.judge.vectors.mean(axis=0)
    centred, rerank = panel.judge.vectors - centre, contenders.Reranker(panel.judge, panel.k)
    for bits in _STOCK_BITS:
        settings = falconn.get_default_parameters(*centred.shape)
        settings.l, settings.num_rotations = _STOCK_TABLES, 2
        settings.storage_hash_table = falconn.StorageHashTable.LinearProbingHashTable
        falconn.compute_number_of_hash_functions(bits, settings)
        index = falconn.LSHIndex(settings)
        index.setup(centred)

        def configure(probes: int, index: Any = index) -> contenders.Answer:
            find = index.construct_query_object(probes).get_unique_candidates
            return lambda user: rerank(
                user, np.array([row for u in user[0] - centre for row in find(u)], np.int64)
            )

        ladder = [round(_STOCK_TABLES * 1.5**step) for step in range(10)]
        yield contenders.Contender(f"stock falconn, {bits} bits", ladder, configure, rerank.prepare)


def against_stock(run: Run) -> str:
    results: list[Result] = []
    for contender in stock_falconn(run.panel):
        for target in (0.99, round(run.result.quality, 3) - 0.0005):
            reached = best_of(run.panel.sweep(contender, target), target)
            results += run.panel.race([(run.lss, run.result), (contender, reached)])
    rows = []
    for ours, stock in zip(results[::2], results[1::2], strict=True):
        times = [f"{each.median_us:,.0f}" for each in (stock, ours)]
        ratio = f"{stock.median_us / ours.median_us:.1f}×"
        rows.append([stock.contender, stock.setting, f"{stock.quality:.4f}", *times, ratio])
    return table(["rival", "probes", "quality", "median µs", "`lss` µs", "ratio"], rows)


def growth() -> None:
    rows, measured = [], []
    for size in _SIZES:
        run = Run(Workload(f"{size:,}", clustered_catalog(size)))
        fast = run.timed(contenders.ours(run.shop, run.workload.catalog()))
        rows.append([*run.row(), f"{fast.median_us:.0f} / {fast.p99_us:.0f} at {fast.quality:.3f}"])
        measured.append((run.scored, run.result.median_us))
        del run
    print(table([*_HEADER, "`fast` µs"], rows))
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    labels = ("items scored", "median µs")
    for axes, label, values in zip(
        figure.subplots(1, 2), labels, np.array(measured).T, strict=True
    ):
        exponent, offset = np.polyfit(np.log(_SIZES), np.log(values), 1)
        print(f"The {label} grow as n^{exponent:.2f}")
        sizes = np.array(_SIZES)
        axes.loglog(sizes, values[0] * sizes / sizes[0], ":", color="grey", label="linear")
        fitted = np.exp(offset) * sizes**exponent
        axes.loglog(sizes, fitted, color="black", label=f"fit: $n^{{{exponent:.2f}}}$")
        axes.loglog(sizes, values, "o", color="#D55E00", label="lss")
        axes.set(xlabel="items in the catalog, n", ylabel=label)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    figure.savefig(CACHE / "lss-growth.png", dpi=110)


def at_each_sigma(catalogs: dict[str, Callable[[], Catalog]]) -> None:
    rows, ablations = [], {}
    for name, catalog in catalogs.items():
        for sigma in [0.1] if catalog().source else _SIGMAS:
            run = Run(Workload(name, catalog, sigma))
            rows.append(run.row())
            if sigma == 0.1:
                ablations[name] = run.ablation()
    print(table(_HEADER, rows))
    parts = next(iter(ablations.values()))
    lines = [[part, *(each.get(part, "") for each in ablations.values())] for part in parts]
    print(table(["quality (items scored)", *ablations], lines))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vectors", type=Path, help="a .npy file, to run in place of the others")
    parser.add_argument("--growth", action="store_true", help="100k to 10M items, and nothing else")
    parser.add_argument("--stock", action="store_true", help="against `falconn`, and nothing else")
    args = parser.parse_args()
    CACHE.mkdir(exist_ok=True)
    known = {workload.name: workload.catalog for workload in WORKLOADS}
    if args.growth:
        growth()
    elif args.stock:
        print(against_stock(Run(Workload("1M", known["1M"]))))
    elif args.vectors:
        at_each_sigma({args.vectors.stem: from_file(args.vectors)})
    else:
        at_each_sigma({name: known[name] for name in ("1M", "1M, Zipf prior", "grocery")})


if __name__ == "__main__":
    main()
