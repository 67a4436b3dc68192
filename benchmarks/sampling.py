"""`python -m benchmarks.sampling`: the paper's sampling figure, from the product's own cells."""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from index_builder._building import build_generation
from index_builder._building.cells import CellDesign, LevelDesign
from index_builder._catalog import make_catalog
from index_builder._options import BuildOptions
from index_builder._runtime import Progress
from offerset import Recommender

from .workloads import CACHE

Doubles = NDArray[np.float64]
Curve = Callable[[Doubles], Doubles]


def footnote_p(distance: Doubles) -> Doubles:
    return np.where(distance < math.sqrt(2), 1 - 10 / (10 + np.exp(1 - distance**2 / 2)), 0)


def around_a_point(distances: Doubles, dim: int, rng: np.random.Generator) -> Doubles:
    """Unit vectors at these distances from (1, 0, 0, ...)."""
    cosines = 1 - distances**2 / 2
    aside = rng.standard_normal((len(distances), dim - 1))
    aside *= (np.sqrt(1 - cosines**2) / np.linalg.norm(aside, axis=1))[:, None]
    return np.column_stack([cosines, aside])


def literal_levels(p: Curve, distances: Doubles, c: float, share: float) -> list[LevelDesign]:
    """The paper's levels, for inclusion of at least share · p. It proves the case share = ½.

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
            radius, rho = reached[-1], 1 / (2**r - 1) if r < count else 2.0 ** (1 - r)
            bits = max(1, math.ceil(math.log(2**r * density, max(q(c * radius), 1e-9))))
            tables = math.ceil(math.log(1 - share) / math.log(1 - q(radius) ** bits))
            levels.append(LevelDesign("hyperplane", math.log(rho), bits, tables))
    return [*levels, LevelDesign("whole", math.log(share * density))]


def inclusion(vectors: Doubles, levels: list[LevelDesign], rebuilds: int) -> NDArray[np.bool_]:
    """[rebuilds, items]: whether `Recommender.sample` returned the item for (1, 0, 0, ...)."""
    found = np.zeros((rebuilds, len(vectors)), np.bool_)
    design = CellDesign(levels, repetitions=1, centred=False, scan=True)
    for seed in range(rebuilds):
        catalog = make_catalog(vectors)
        catalog.histories = [["0"]] * 300  # spares the builder drawing users, who play no part here
        options = BuildOptions(seed=seed, sigma=1, no_choice_utility=3)
        with tempfile.TemporaryDirectory() as folder:
            build_generation(catalog, Path(folder), options, Progress(visible=False), design)
            sampled = Recommender.open(folder).sample(np.eye(vectors.shape[1])[0])
        found[seed, list(map(int, sampled))] = True
    return found


def main() -> None:
    from matplotlib.figure import Figure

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

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    axes.plot(centres, measured, ".", color="#D55E00", label="sampled: bins of 250, 20 rebuilds")
    axes.plot(distances, footnote_p(distances), color="black", label="p")
    axes.plot(distances, 0.95 * footnote_p(distances), ":", color="black", label="target, 0.95 p")
    axes.set(
        xlabel="distance from the query", ylabel="probability of inclusion", ylim=(-0.01, 0.48)
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    CACHE.mkdir(exist_ok=True)
    figure.savefig(CACHE / "sampling.png", dpi=110)


if __name__ == "__main__":
    main()
