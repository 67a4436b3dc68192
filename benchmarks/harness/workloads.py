"""The catalogs, choice models and users that are measured."""

import math
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from . import synthetic

CACHE = Path(".bench")
COMMAND = str(Path(sys.executable).with_name("offerset"))
USERS, WARM_UP = 500, 100

Vectors = NDArray[np.float32]
History = NDArray[np.int64]


@dataclass(frozen=True)
class Catalog:
    name: str
    vectors: Vectors
    # Draws histories, given their number and their length.
    users: Callable[[int, int], list[History]]
    prior: Vectors | None = None
    histories: list[list[int]] = field(default_factory=list)  # other users', for the builder
    source: Path | None = None  # a file from `embed`, to build from, with its user model
    ids: list[str] | None = None  # by default, the rows
    is_real: bool = False
    # Vectors that were held out of the catalog, and histories made of them. Their row numbers
    # follow the items'.
    outside: Vectors | None = None
    outside_users: Callable[[int, int], list[History]] | None = None


@dataclass(frozen=True)
class Workload:
    name: str
    catalog: Callable[[], Catalog]
    sigma: float = 0.1  # a catalog from `embed` has its own
    entries: int = 10
    k: int = 10
    outside: bool = False  # the histories are embeddings that are not in the catalog

    def users(self, count: int) -> list[History]:
        draw = self.catalog().outside_users if self.outside else self.catalog().users
        assert draw is not None
        return draw(count, self.entries)

    @property
    def no_choice_utility(self) -> float | None:
        """The paper's value for its three sigmas. With a prior None, so the builder sets it."""
        paper = {0.01: math.log(2.75), 0.1: math.log(4), 1: math.log(500)}
        return paper.get(self.sigma) if self.catalog().prior is None else None


def _clustered(name: str, items: int, zipf: bool = False) -> Callable[[], Catalog]:
    @cache
    def make() -> Catalog:
        drawn = synthetic.clustered(items)
        prior = synthetic.zipf_prior(items) if zipf else None
        return Catalog(name, drawn.vectors, lambda n, m: drawn.users(n, m, seed=1), prior)

    return make


def clustered_catalog(items: int) -> Callable[[], Catalog]:
    size = f"{items // 10**6}M" if items >= 10**6 else f"{items // 1000}k"
    return _clustered(f"clustered-{size}", items)


@cache
def _grocery() -> Catalog:
    """Returns the catalog that `embed` learns from the demo's log.

    The histories are households' latest items. The builder sees other households.
    """
    from _offerset.app.cli import demo

    from index_builder._reading import LogColumns, Reader, read_catalog, read_log
    from index_builder._training import Sequences

    folder, reader = CACHE / "grocery", Reader(lambda _: None)
    if not (folder / "catalog.parquet").exists():
        log, items = demo.write_files(folder)
        command = [COMMAND, "embed", log, "--items", items, "--out", folder / "catalog.parquet"]
        subprocess.run(
            [*map(str, command), "--available-column", "none"], check=True, stdout=sys.stderr
        )
    catalog = read_catalog(folder / "catalog.parquet", reader)
    rng = np.random.default_rng(0)
    households = list(Sequences.of(read_log(folder / "log.parquet", LogColumns(), reader), rng))
    long = [items.astype(np.int64) for items in households if len(items) >= 10]
    others = [items[-rng.integers(1, 31) :].tolist() for items in long[1000:]]
    return Catalog(
        "grocery",
        catalog.vectors,
        lambda n, m: [h[-m:] for h in long[:n]],
        catalog.prior,
        others,
        folder / "catalog.parquet",
        catalog.ids.to_pylist(),
        is_real=True,
    )


def nearest_rows(scores: Vectors, count: int) -> History:
    """Returns the positions of each row's `count` highest scores, the highest first.

    A sample of the row gives a score to beat.
    """
    step = max(1, min(16, scores.shape[1] // (8 * count)))
    cuts = np.partition(scores[:, ::step], -count)[:, -count]
    above = (np.flatnonzero(own >= cut) for own, cut in zip(scores, cuts, strict=True))
    return np.array(
        [rows[np.argsort(-own[rows])[:count]] for own, rows in zip(scores, above, strict=True)]
    )


@cache
def from_file(path: Path) -> Callable[[], Catalog]:
    """Returns a maker of a catalog from a .npy file, with one vector in 40 held out.

    A user takes items from the 200 neighbours of each of 1 to 5 items. An outside user takes them
    from the 12 nearest held-out vectors of each.
    """

    @cache
    def make() -> Catalog:
        every = np.load(path).astype(np.float32)
        every /= np.linalg.norm(every, axis=1, keepdims=True)
        is_outside = np.random.default_rng(0).permutation(len(every)) % 40 == 0
        vectors, outside = every[~is_outside], every[is_outside]

        def users(
            among: Vectors, reach: int, first: int, count: int, entries: int
        ) -> list[History]:
            rng, found = np.random.default_rng(1), []
            anchors = vectors[rng.integers(len(vectors), size=(count // 100 + 1, 100))]
            near = np.vstack([nearest_rows(a @ among.T, reach) for a in anchors])
            for _ in range(count):
                pool = np.unique(near[rng.integers(len(near), size=rng.integers(1, 6))])
                found.append(first + rng.choice(pool, entries, replace=False))
            return found

        return Catalog(
            path.stem,
            vectors,
            cache(partial(users, vectors, 200, 0)),
            is_real=True,
            outside=outside,
            outside_users=cache(partial(users, outside, 12, len(vectors))),
        )

    return make


def workloads_on(path: Path) -> list[Workload]:
    catalog, name = from_file(path), path.stem
    return [
        Workload(name, catalog),
        Workload(f"{name}, sigma 0.01", catalog, sigma=0.01),
        Workload(f"{name}, sigma 1", catalog, sigma=1),
        Workload(f"{name}, outside", catalog, outside=True),
        Workload(f"{name}, outside, sigma 0.01", catalog, sigma=0.01, outside=True),
        Workload(f"{name}, 1 entry", catalog, entries=1),
        Workload(f"{name}, 100 entries", catalog, entries=100),
        Workload(f"{name}, k = 50", catalog, k=50),
    ]


_MILLION = clustered_catalog(1_000_000)

WORKLOADS = [
    Workload("grocery", _grocery),
    Workload("1M", _MILLION),
    Workload("1M, sigma 0.01", _MILLION, sigma=0.01),
    Workload("1M, sigma 1", _MILLION, sigma=1),
    Workload("1M, Zipf prior", _clustered("zipf-1M", 1_000_000, zipf=True)),
]
TEN_MILLION = Workload("10M", clustered_catalog(10_000_000))
