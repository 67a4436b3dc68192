"""Markdown tables and the plot, from what benchmarks.search measured."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from .rivals import LISTS
from .timing import TARGET

Run = dict[str, Any]

_GRAPHS = ("hnswlib", "Faiss")
_OURS, _BY_EMBEDDINGS = "offerset fast", "offerset fast, embeddings"
_COLOURS = {"hnswlib": "#0072B2", "Faiss HNSW": "#009E73", "Faiss IVF": "#CC79A7", LISTS: "#777777"}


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
    plans = {name: plan for name, plan in run["index"]["plan"].items() if name != "levels"}
    stages = ", ".join(f"{us:.0f}" for us in run["stages_us"])
    return (
        f"## {run['workload']}\n\n{table([*header, 'build CPU s', 'index MB', 'peak MB'], rows)}\n"
        f"`fast` scores {run['candidates']:,.0f} items "
        f"({run['candidates'] / run['index']['items']:.2%}); µs by stage: "
        f"{stages}. The build takes {run['builds']['offerset fast']['seconds']:.1f} s. "
        f"Opening takes {run['open_seconds']:.3f} s. "
        f"Plans: {plans}\n"
    )


def _fastest(results: Iterable[Run]) -> Run | None:
    reached = [result for result in results if result["quality"] >= TARGET]
    return min(reached, key=lambda result: result["median_us"], default=None)


def _times(result: Run | None) -> str:
    return f"{result['median_us']:,.0f} / {result['p99_us']:,.0f}" if result else ""


def summary(runs: list[Run]) -> str:
    rows = []
    for run in runs:
        named = {result["contender"]: result for result in run["results"]}
        ours, lists = named[_OURS], named.get(LISTS)
        rival = _fastest(each for name, each in named.items() if name.startswith(_GRAPHS))
        if lists and lists["quality"] < TARGET:
            by_lists = f"only {lists['quality']:.3f}"
        else:
            by_lists = f"{lists['median_us']:,.0f} ({lists['setting']})" if lists else ""
        rows.append(
            [
                run["workload"],
                _times(ours),
                _times(named.get(_BY_EMBEDDINGS)),
                f"{ours['quality']:.3f} / {ours['quality_p5']:.3f}",
                rival["contender"] if rival else "",
                _times(rival),
                f"{rival['median_us'] / ours['median_us']:.1f}×" if rival else "",
                by_lists,
            ]
        )
    header = ["workload", "`fast` µs, median / p99", "as embeddings"]
    header += ["quality, mean / 5th percentile", "fastest index at 0.99", "its µs", "ratio"]
    return table([*header, "lists, µs (length)"], rows)


def plot(runs: list[Run], path: Path) -> None:
    """Plots a line for each kind of rival: the best quality of any setting within each time."""
    runs = [run for run in runs if "," not in run["workload"].removesuffix(", sigma 0.01")][:6]
    columns = 2 if len(runs) == 4 else max(1, min(3, len(runs)))
    lines = max(1, -(-len(runs) // columns))
    figure = Figure(figsize=(max(9, 3.7 * columns), 2.9 * lines + 0.6), layout="constrained")
    legend: dict[str, Any] = {}
    for place, run in enumerate(runs):
        axes = figure.add_subplot(lines, columns, place + 1)
        finals = {(r["contender"], r["setting"]): r for r in run["results"]}  # timed more often
        points = [finals.get((r["contender"], r["setting"]), r) for r in run["curves"]]
        for name, colour in _COLOURS.items():
            own = [
                (p["median_us"], p["quality"]) for p in points if p["contender"].startswith(name)
            ]
            if best := [p for p in sorted(own) if all(q[0] >= p[0] or q[1] < p[1] for q in own)]:
                (legend[name],) = axes.plot(*zip(*best, strict=True), marker=".", color=colour)
        ours = finals[_OURS, 0]
        (legend[_OURS],) = axes.plot(
            ours["median_us"], ours["quality"], "*", markersize=15, color="#D55E00"
        )
        axes.axhline(TARGET, color="#bbbbbb", linewidth=0.8, linestyle="--", zorder=0)
        axes.set(title=run["workload"], xscale="log", ylim=(0.94, 1.004), xlim=(15, 5000))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda us, _: f"{us:,.0f}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("median time of a query, µs (log scale)", fontsize=10)
    figure.supylabel("quality: share of exhaustive greedy's conversion", fontsize=10)
    figure.legend(
        legend.values(), legend.keys(), loc="outside upper center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=110)


def spread(seconds: list[float]) -> str:
    median, p99, most = np.percentile(seconds, [50, 99, 100]) * 1e3
    return f"median {median:.2f} ms, p99 {p99:.2f} ms, longest {most:.1f} ms"
