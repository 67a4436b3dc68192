"""Markdown tables and the plot, from what benchmarks.search measured."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from .timing import TARGET

Run = dict[str, Any]

_HNSW = ("Faiss HNSW", "hnswlib")
_PLOTTED = ("1M", "1M, Zipf prior", "weak 250k", "weak 250k, sigma 0.01", "200k, d = 384", "demo")
_COLOURS = {
    "Faiss HNSW": "#0072B2",
    "hnswlib": "#56B4E9",
    "Faiss HNSW, probe points": "#009E73",
    "hnswlib, probe points": "#8FD9B6",
    "Faiss IVF": "#CC79A7",
    "BLAS scan": "#000000",
}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def _megabytes(size: int | None) -> str:
    return "" if size is None else f"{size / 1e6:,.0f}"


def details(run: Run) -> str:
    rows = []
    for result in run["results"]:
        build = run["builds"].get(result["contender"])
        costs = ["", "", ""]
        if build:
            sizes = map(_megabytes, (build["index_bytes"], build["peak_bytes"]))
            costs = [f"{build['cpu_seconds']:.1f}", *sizes]
        times = [f"{result[name]:,.0f}" for name in ("median_us", "p99_us")]
        qualities = [f"{result[name]:.4f}" for name in ("quality", "quality_p5")]
        who = [result["contender"], result["setting"] or "", result["users"]]
        rows.append([*who, *times, *qualities, *costs])
    header = ["contender", "setting", "users", "median µs", "p99 µs", "quality", "5th percentile"]
    stages = ", ".join(f"{us:.0f}" for us in run["stages_us"])
    return (
        f"## {run['workload']}\n\n{table([*header, 'build CPU s', 'index MB', 'peak MB'], rows)}\n"
        f"`fast` scores {run['candidates']:,.0f} items "
        f"({run['candidates'] / run['index']['items']:.2%}); µs in cells, tree, scan and greedy: "
        f"{stages}. The build takes {run['builds']['offerset fast']['seconds']:.1f} s. "
        f"Opening takes {run['open_seconds']:.3f} s. "
        f"Plan: {run['index']['plan']['fast']}\n"
    )


def _fastest(results: Iterable[Run]) -> Run | None:
    reached = [result for result in results if result["quality"] >= TARGET]
    return min(reached, key=lambda result: result["median_us"], default=None)


def summary(runs: list[Run]) -> str:
    rows = []
    for run in runs:
        named = {result["contender"]: result for result in run["results"]}
        ours = named["offerset fast"]
        rival = _fastest(each for name, each in named.items() if not name.startswith("offerset"))
        hnsw = _fastest(named[name] for name in _HNSW if name in named)

        def against(other: Run | None, ours: Run = ours) -> str:
            return f"{other['median_us'] / ours['median_us']:.1f}×" if other else "misses 0.99"

        def times(result: Run) -> str:
            return f"{result['median_us']:,.0f} / {result['p99_us']:,.0f}"

        rows.append(
            [
                run["workload"],
                times(ours),
                f"{ours['quality']:.3f} / {ours['quality_p5']:.3f}",
                f"{rival['contender']}: {times(rival)}" if rival else "",
                against(rival),
                against(hnsw),
                f"{named['offerset exact']['median_us'] / 1e3:.2f}",
                f"{named['BLAS scan']['median_us'] / 1e3:.1f}",
            ]
        )
    header = ["workload", "`fast` µs, median / p99", "quality, mean / 5th percentile"]
    header += ["fastest rival at 0.99, µs", "against it", "against HNSW", "`exact` ms", "BLAS ms"]
    return table(header, rows)


def plot(runs: list[Run], path: Path) -> None:
    runs = [run for run in runs if run["workload"] in _PLOTTED] or runs[:6]
    columns = min(3, len(runs))
    lines = -(-len(runs) // columns)
    figure = Figure(figsize=(max(7, 3.7 * columns), 2.9 * lines + 0.6), layout="constrained")
    for place, run in enumerate(runs):
        axes = figure.add_subplot(lines, columns, place + 1)
        finals = {(r["contender"], r["setting"]): r for r in run["results"]}  # timed more often
        points = [finals.get((r["contender"], r["setting"]), r) for r in run["curves"]]
        styles: dict[str, dict[str, Any]] = {
            "offerset fast": {"marker": "*", "markersize": 15, "color": "#D55E00", "ls": ""},
            "offerset exact": {"marker": "D", "markersize": 5, "color": "#D55E00", "ls": ""},
            **{name: {"marker": ".", "color": colour} for name, colour in _COLOURS.items()},
        }
        for name, style in styles.items():
            own = [point for point in points if point["contender"] == name]
            axes.plot(
                [p["median_us"] for p in own], [p["quality"] for p in own], label=name, **style
            )
        axes.axhline(TARGET, color="#bbbbbb", linewidth=0.8, linestyle="--", zorder=0)
        axes.set(title=run["workload"], xscale="log", ylim=(0.94, 1.004), xlim=(15, 1.2e5))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda us, _: f"{us:,.0f}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("median time of a query, µs (log scale)", fontsize=10)
    figure.supylabel("quality: share of exhaustive greedy's conversion", fontsize=10)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=110)


def spread(seconds: list[float]) -> str:
    median, p99, most = np.percentile(seconds, [50, 99, 100]) * 1e3
    return f"median {median:.2f} ms, p99 {p99:.2f} ms, longest {most:.1f} ms"
