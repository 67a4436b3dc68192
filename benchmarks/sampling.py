"""`python -m benchmarks.sampling`: the paper's sampling figure, from the product's own cells."""

import math
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from index_builder import build_index
from index_builder._building import build_generation
from index_builder._building.levels import CellDesign, LevelDesign
from index_builder._catalog import make_catalog
from index_builder._options import BuildOptions
from index_builder._runtime import Progress
from offerset import Recommender
from offerset._search import one_repetition

from .harness import synthetic
from .harness.ablation import stored
from .harness.workloads import CACHE

Doubles = NDArray[np.float64]
Curve = Callable[[Doubles], Doubles]

_ITEMS, _SIGMA = 200_000, 0.03


def footnote_p(distance: Doubles) -> Doubles:
    return np.where(distance < math.sqrt(2), 1 - 10 / (10 + np.exp(1 - distance**2 / 2)), 0)


def around_a_point(distances: Doubles, dim: int, rng: np.random.Generator) -> Doubles:
    """Returns unit vectors at these distances from (1, 0, 0, ...)."""
    cosines = 1 - distances**2 / 2
    aside = rng.standard_normal((len(distances), dim - 1))
    aside *= (np.sqrt(1 - cosines**2) / np.linalg.norm(aside, axis=1))[:, None]
    return np.column_stack([cosines, aside])


def literal_levels(p: Curve, distances: Doubles, c: float, share: float) -> list[LevelDesign]:
    """Returns the paper's levels, for inclusion of at least share · p.

    The paper proves the case share = ½.
    n^β = Σ p(d/c), R = ⌈log2 n^(1−β)⌉, ρ_r = 1/(2^r − 1) but ρ_R = 1/2^(R−1), and
    γ_r = sup{x: p(x) ≥ 1/2^r}. A level has a_r = ⌈log_q(cγ_r) 2^r n^(β−1)⌉ bits, at least one, and
    the fewest tables that find an item at γ_r with probability `share`.
    """

    def q(distance: float) -> float:  # how often one hyperplane leaves two points together
        return 1 - 2 * math.asin(min(1, distance / 2)) / math.pi

    density = float(p(distances / c).mean())
    count, grid, levels = math.ceil(-math.log2(density)), np.linspace(0, 2, 20_001), []
    for r in range(1, count + 1):
        reached = grid[p(grid) >= 2.0**-r]
        if len(reached):  # p may never be as high as a level asks
            radius, rho = float(reached[-1]), 1 / (2**r - 1) if r < count else 2.0 ** (1 - r)
            bits = max(1, math.ceil(math.log(2**r * density, max(q(c * radius), 1e-9))))
            tables = math.ceil(math.log(1 - share) / math.log(1 - q(radius) ** bits))
            levels.append(LevelDesign("hyperplane", math.log(rho), bits, tables, radius))
    return [*levels, LevelDesign("whole", math.log(share * density))]


def inclusion(vectors: Doubles, levels: list[LevelDesign], rebuilds: int) -> NDArray[np.bool_]:
    """Returns [rebuilds, items]: whether `Recommender.sample` found the item for (1, 0, ...)."""
    found = np.zeros((rebuilds, len(vectors)), np.bool_)
    design = CellDesign(levels, repetitions=1, centred=False, planned=False)
    for seed in range(rebuilds):
        catalog = make_catalog(vectors)
        # Users play no part here. These histories are quick to answer, and spare the builder
        # drawing any.
        catalog.histories = [[str(np.abs(vectors[:, 0]).argmin())]] * 300
        options = BuildOptions(seed=seed, sigma=1, no_choice_utility=3, target_quality=0.01)
        with tempfile.TemporaryDirectory() as folder:
            build_generation(catalog, Path(folder), options, Progress(visible=False), design)
            sampled = Recommender.open(folder).sample(np.eye(vectors.shape[1])[0])
        found[seed, list(map(int, sampled))] = True
    return found


def ordinary_catalog(rebuilds: int) -> tuple[Doubles, Doubles, dict[str, Doubles], list[Any]]:
    """Returns bins of distance, p in each, each level's inclusion, and the last build's levels."""
    vectors, edges = synthetic.clustered(_ITEMS).vectors, np.linspace(0.2, 1.4, 41)
    rng, counts = np.random.default_rng(0), np.zeros(len(edges) + 1)
    found: dict[str, Doubles] = defaultdict(lambda: np.zeros(len(counts)))
    for seed in range(rebuilds):
        with tempfile.TemporaryDirectory() as folder:
            build_index(vectors, folder, sigma=_SIGMA, seed=seed)
            shop = Recommender.open(folder)
            snapshot = stored(shop)
            readings = one_repetition(snapshot.generation.manifest.levels, 0)
            for query in vectors[rng.integers(_ITEMS, size=200)]:
                cosines = snapshot.generation.arrays["vectors"] @ query
                bins = np.digitize(np.sqrt(np.maximum(0, 2 - 2 * cosines)), edges)
                counts += np.bincount(bins, minlength=len(counts))
                parts = {f"level {r}": [each] for r, each in enumerate(readings, 1)}
                for name, own in (parts | {"all levels": readings}).items():
                    rows = np.unique(np.array(snapshot.index.sample(query, own), np.intp))
                    found[name] += np.bincount(bins[rows], minlength=len(counts))
            levels = shop.describe()["plan"]["levels"]
    filled = np.flatnonzero(counts[1:-1] >= 200)
    centres = ((edges[1:] + edges[:-1]) / 2)[filled]
    p = np.minimum(1, np.exp((levels[0]["radius"] ** 2 - centres**2) / 2 / _SIGMA))
    shares = {name: each[filled + 1] / counts[filled + 1] for name, each in found.items()}
    return centres, p, shares, levels


def _draw_literal(axes: Any) -> None:
    rng = np.random.default_rng(0)
    distances = np.sort(rng.uniform(0, 2, 50_000))
    levels = literal_levels(footnote_p, distances, c=1.1, share=0.95)
    found = inclusion(around_a_point(distances, 50, rng), levels, rebuilds=20)
    centres = distances.reshape(-1, 250).mean(axis=1)
    measured = found.mean(axis=0).reshape(-1, 250).mean(axis=1)
    target = 0.95 * footnote_p(centres)
    print(*levels, sep="\n")
    print(f"{(measured >= target).sum()} of {len(target)} bins reach 0.95 p")
    print(
        f"A sample holds {found.mean():.1%} of the items; p would take {target.mean() / 0.95:.1%}"
    )
    axes.plot(centres, measured, ".", color="#D55E00", label="sampled: bins of 250, 20 rebuilds")
    axes.plot(distances, footnote_p(distances), color="black", label="p")
    axes.plot(distances, 0.95 * footnote_p(distances), ":", color="black", label="target, 0.95 p")
    axes.set(title="The paper's p and plan", ylim=(-0.01, 0.55))


def _draw_ordinary(axes: Any) -> None:
    centres, p, shares, levels = ordinary_catalog(rebuilds=3)
    print(*levels, sep="\n")
    print(f"{(shares['all levels'] >= p / 2).sum()} of {len(p)} bins reach p/2")
    for name, share in shares.items():
        style = {"marker": ".", "ls": "", "color": "#D55E00"} if name == "all levels" else {}
        axes.semilogy(centres, np.where(share > 0, share, np.nan), label=name, **style)
    axes.plot(centres, p, color="black", label="p")
    axes.plot(centres, p / 2, ":", color="black", label="target, p/2")
    axes.set(title=f"An ordinary build at sigma {_SIGMA}", ylim=(1e-4, 1.5))


def main() -> None:
    from matplotlib import cycler
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10.5, 4), layout="constrained")
    for axes, draw in zip(figure.subplots(1, 2), (_draw_literal, _draw_ordinary), strict=True):
        axes.set_prop_cycle(cycler(color=["#0072B2", "#009E73", "#CC79A7", "#999999"]))
        draw(axes)
        axes.set(xlabel="distance from the query", ylabel="probability of inclusion")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=9)
    CACHE.mkdir(exist_ok=True)
    figure.savefig(CACHE / "sampling.png", dpi=110)


if __name__ == "__main__":
    main()
