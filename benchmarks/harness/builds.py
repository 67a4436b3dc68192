"""Builds each contender's index, and records what that cost. All are kept between runs."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import faiss
import hnswlib
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

import index_builder
from index_builder._runtime import cores
from offerset import Recommender, _native

from .workloads import CACHE, COMMAND, Catalog, Vectors, Workload

# A child's peak memory starts at its parent's, so a small process stands between the two.
_MEASURED = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=sys.stderr).pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Build:
    seconds: float
    cpu_seconds: float
    index_bytes: int
    peak_bytes: int | None = None


def measured(*command: object, quiet: bool = True) -> tuple[float, float, int]:
    """Runs a command, and returns its seconds, CPU seconds and peak resident bytes."""
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", _MEASURED, *map(str, command)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE if quiet else None,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    cpu, peak = done.stdout.split()
    return time.perf_counter() - started, float(cpu), int(peak)


def _code_digest() -> str:
    files = [Path(_native.__file__), *sorted(Path(index_builder.__file__).parent.rglob("*.py"))]
    return xxhash.xxh3_64_hexdigest(b"".join(file.read_bytes() for file in files))


def build_ours(workload: Workload, *more: object) -> tuple[Path, Build]:
    """Runs `offerset build` on a Parquet file, with the choice model and `more` as its only flags.

    The index is kept for as long as the builder's code stays the same.
    """
    catalog = workload.catalog()
    index = CACHE / f"{catalog.name}-{workload.sigma}{''.join(map(str, more))}"
    record = index / f"built-by-{_code_digest()}.json"
    if record.exists():
        return index, Build(**json.loads(record.read_text()))
    source, flags = catalog.source or CACHE / f"{catalog.name}.parquet", [*more]
    if not source.exists():
        count, dim = catalog.vectors.shape
        vectors = pa.FixedSizeListArray.from_arrays(catalog.vectors.ravel(), dim)
        prior = {} if catalog.prior is None else {"prior": catalog.prior}
        table = pa.table({"id": np.arange(count), "embedding": vectors, **prior})
        source.parent.mkdir(exist_ok=True)
        pq.write_table(table, source, row_group_size=65_536, use_dictionary=False)
    if not catalog.source:
        flags += ["--sigma", workload.sigma]
    if workload.no_choice_utility is not None:
        flags += ["--no-choice-utility", workload.no_choice_utility]
    if catalog.histories and catalog.ids:
        histories = [[catalog.ids[row] for row in rows] for rows in catalog.histories]
        pq.write_table(pa.table({"history": histories}), CACHE / "histories.parquet")
        flags += ["--histories", CACHE / "histories.parquet"]
    shutil.rmtree(index, ignore_errors=True)
    seconds, cpu, peak = measured(COMMAND, "build", source, "--out", index, *flags)
    build = Build(seconds, cpu, Recommender.open(index).describe()["bytes"], peak)
    record.write_text(json.dumps(asdict(build)))
    return index, build


def copy_of(index: Path) -> Path:
    """Returns a copy of the index that may be changed.

    Generations never change, so their files are linked and not copied.
    """
    copy = CACHE / "changing"
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(index / "generations", copy / "generations", copy_function=os.link)
    shutil.copy(index / "CURRENT", copy)
    return copy


def points(catalog: Catalog, sigma: float) -> Vectors:
    """Returns the vectors with sigma · prior as one more coordinate, if there are priors.

    The utility v·u + sigma · prior is then an inner product.
    """
    if catalog.prior is None:
        return catalog.vectors
    return np.column_stack([catalog.vectors, sigma * (catalog.prior - catalog.prior.mean())])


def _kept(workload: Workload, kind: str, make: Callable[[Vectors, str], None]) -> tuple[str, Build]:
    catalog = workload.catalog()
    scale = "" if catalog.prior is None else f"-{workload.sigma}"
    path = CACHE / f"{catalog.name}{scale}.{kind}"
    record = path.with_name(f"{path.name}.json")
    if not record.exists():
        data = points(catalog, workload.sigma)
        faiss.omp_set_num_threads(cores())
        wall, cpu = time.perf_counter(), time.process_time()
        make(data, str(path))
        cost = Build(time.perf_counter() - wall, time.process_time() - cpu, path.stat().st_size)
        record.write_text(json.dumps(asdict(cost)))
    faiss.omp_set_num_threads(1)
    return str(path), Build(**json.loads(record.read_text()))


def faiss_hnsw(workload: Workload, m: int = 32) -> tuple[Any, Build]:
    def make(data: Vectors, path: str) -> None:
        index = faiss.IndexHNSWFlat(data.shape[1], m, faiss.METRIC_INNER_PRODUCT)
        index.hnsw.efConstruction = 100
        index.add(data)
        faiss.write_index(index, path)

    path, cost = _kept(workload, f"faiss-hnsw-{m}", make)
    return faiss.read_index(path), cost


def faiss_ivf(workload: Workload) -> tuple[Any, Build]:
    def make(data: Vectors, path: str) -> None:
        lists = int(2 * len(data) ** 0.5)
        index = faiss.index_factory(data.shape[1], f"IVF{lists},Flat", faiss.METRIC_INNER_PRODUCT)
        index.train(data[np.random.default_rng(0).permutation(len(data))[: 64 * lists]])
        index.add(data)
        faiss.write_index(index, path)

    path, cost = _kept(workload, "faiss-ivf", make)
    return faiss.read_index(path), cost


def hnswlib_hnsw(workload: Workload, m: int = 16) -> tuple[Any, Build]:
    def make(data: Vectors, path: str) -> None:
        index = hnswlib.Index("ip", data.shape[1])
        index.init_index(len(data), M=m, ef_construction=200)
        index.add_items(data, num_threads=cores())
        index.save_index(path)

    path, cost = _kept(workload, f"hnswlib-{m}", make)
    catalog = workload.catalog()
    index = hnswlib.Index("ip", catalog.vectors.shape[1] + (catalog.prior is not None))
    index.load_index(path)
    index.set_num_threads(1)
    return index, cost
