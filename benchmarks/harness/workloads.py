"""The catalogs, choice models and users that are measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from . import synthetic

CACHE = Path(".bench")
USERS, WARM_UP = 1000, 100

Vectors = NDArray[np.float32]
History = NDArray[np.int64]


@dataclass(frozen=True)
class Catalog:
    name: str
    vectors: Vectors
    users: Callable[[int, int], list[History]]  # so many users, with so many entries each
    prior: Vectors | None = None
    histories: list[list[int]] = field(default_factory=list)  # of other users, for the builder


@dataclass(frozen=True)
class Workload:
    name: str
    catalog: Callable[[], Catalog]
    sigma: float = 0.1
    entries: int = 10
    k: int = 10

    @property
    def no_choice_utility(self) -> float | None:
        """The paper's, for its three sigmas. With a prior, the builder's own."""
        paper = {0.01: math.log(2.75), 0.1: math.log(4), 1: math.log(500)}
        return paper.get(self.sigma) if self.catalog().prior is None else None


def _clustered(
    name: str, items: int, dim: int = 50, spread: float = 0.6, zipf: bool = False
) -> Callable[[], Catalog]:
    @cache
    def make() -> Catalog:
        drawn = synthetic.clustered(items, dim, spread)
        prior = synthetic.zipf_prior(items) if zipf else None
        return Catalog(name, drawn.vectors, lambda n, m: drawn.users(n, m, seed=1), prior)

    return make


def clustered_catalog(items: int) -> Callable[[], Catalog]:
    size = f"{items // 10**6}M" if items >= 10**6 else f"{items // 1000}k"
    return _clustered(f"clustered-{size}", items)


@cache
def _demo() -> Catalog:
    """The demo's catalog. Households' latest items are the histories; the builder sees others'."""
    from _offerset.app.cli import demo

    from index_builder._options import BuildOptions
    from index_builder._reading import LogColumns, Reader, read_catalog, read_log
    from index_builder._training import Sequences

    folder, reader = CACHE / "demo", Reader(lambda _: None)
    demo.prepare(folder, BuildOptions())
    catalog = read_catalog(folder / "catalog.parquet", reader)
    rng = np.random.default_rng(0)
    households = list(Sequences.of(read_log(folder / "log.parquet", LogColumns(), reader), rng))
    long = [items.astype(np.int64) for items in households if len(items) >= 10]
    others = [items[-rng.integers(1, 31) :].tolist() for items in long[USERS + WARM_UP :]]
    return Catalog(
        "demo", catalog.vectors, lambda n, m: [h[-m:] for h in long[:n]], catalog.prior, others
    )


def from_file(path: Path) -> Callable[[], Catalog]:
    """Your own vectors. A user takes items from the 200 neighbours of each of 1 to 5 items."""

    @cache
    def make() -> Catalog:
        vectors = np.load(path).astype(np.float32)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)

        def users(count: int, entries: int) -> list[History]:
            rng, found = np.random.default_rng(1), []
            anchors = vectors[rng.integers(len(vectors), size=(count // 20 + 1, 20))]
            near = np.vstack([np.argpartition(-a @ vectors.T, 200)[:, :200] for a in anchors])
            for _ in range(count):
                pool = np.unique(near[rng.integers(len(near), size=rng.integers(1, 6))])
                found.append(rng.choice(pool, entries, replace=False))
            return found

        return Catalog(path.stem, vectors, users)

    return make


_MILLION = clustered_catalog(1_000_000)
_WEAK = _clustered("weak-250k", 250_000, spread=1.15)

WORKLOADS = [
    Workload("demo", _demo),
    Workload("1M", _MILLION),
    Workload("1M, sigma 0.01", _MILLION, sigma=0.01),
    Workload("1M, sigma 1", _MILLION, sigma=1),
    Workload("1M, 1 entry", _MILLION, entries=1),
    Workload("1M, 100 entries", _MILLION, entries=100),
    Workload("1M, k = 50", _MILLION, k=50),
    Workload("1M, Zipf prior", _clustered("zipf-1M", 1_000_000, zipf=True)),
    Workload("weak 250k", _WEAK),
    Workload("weak 250k, sigma 0.01", _WEAK, sigma=0.01),
    Workload("200k, d = 384", _clustered("wide-200k", 200_000, dim=384)),
]
TEN_MILLION = Workload("10M", clustered_catalog(10_000_000))
