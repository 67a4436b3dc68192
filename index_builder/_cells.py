"""The R×s cells: FALCONN cross-polytope tables over prior-weighted subsamples."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from offerset import _native
from offerset._engine import known_vectors
from offerset._manifest import CellInfo, Level, cell_name

from ._items import chunks
from ._kmeans import Rows
from ._options import BuildOptions
from ._parallel import cores, parallel_map, spans
from ._writer import GenerationWriter

WHOLE_LEVEL = 2000  # the items in the last level, the paper's ρ₀ sample, which is read whole
_TABLES = 8  # to a cell
_SHRINK = 8  # by default, no level is more than this many times the size of the next


def write_cells(
    writer: GenerationWriter,
    prior: NDArray[np.float32],
    options: BuildOptions,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> list[Level]:
    """Sample and hash the first len(prior) rows. `advance` is told each share of the work done."""
    count = len(prior)
    if count <= WHOLE_LEVEL:
        cell = _write_whole(writer, cell_name(0, 0), np.arange(count, dtype=np.uint32))
        return [Level("whole", 0, 1, None, [cell])]

    # Real embeddings share a direction, which would crowd them into a few buckets.
    vectors = writer.arrays["vectors"][:count]
    sums = parallel_map(lambda part: vectors[part].sum(axis=0), chunks(vectors, count))
    writer.write("centre", np.array(np.sum(sums, axis=0, dtype=np.float64) / count, np.float32))

    hashed = options.levels or max(3, math.ceil(math.log(count / WHOLE_LEVEL, _SHRINK)))
    sizes = np.geomspace(count, WHOLE_LEVEL, hashed + 1)
    levels = []
    for r, size in enumerate(sizes):
        rate = log_rate(prior, size) if r else None
        chance = 1.0 if rate is None else np.exp(np.minimum(0, rate + prior))
        bits = min(30, round(math.log2(size)) - 1) if r < hashed else 0
        cells = []
        for j in range(options.repetitions):
            members = np.flatnonzero(rng.random(count, np.float32) < chance).astype(np.uint32)
            if bits:
                seed = int(rng.integers(2**32))
                cells.append(write_hashed(writer, cell_name(r, j), members, bits, _TABLES, seed))
            else:
                cells.append(_write_whole(writer, cell_name(r, j), members))
            advance(size / sizes.sum() / options.repetitions)
        levels.append(
            Level("cross-polytope", bits, _TABLES, rate, cells)
            if bits
            else Level("whole", 0, 1, rate, cells)
        )
    return levels


def log_rate(prior: NDArray[np.float32], size: float) -> float:
    """ln t, such that Σ min(1, t·exp(prior)) = size."""
    weights = np.exp(np.sort(prior).astype(np.float64) - prior.max())
    # If the items up to each one are the unsaturated ones, these are the t that would be needed.
    # Each bounds the true t from below, because it counts some items too high.
    rates = (size - np.arange(len(weights))[::-1]) / np.cumsum(weights)
    return math.log(rates.max()) - float(prior.max())


def _write_whole(writer: GenerationWriter, name: str, members: Rows) -> CellInfo:
    writer.write(f"{name}.starts", np.array([[0, len(members)]], np.uint32))
    writer.write(f"{name}.rows", members[None])
    return CellInfo(len(members), 0, [])


def write_hashed(
    writer: GenerationWriter, name: str, members: Rows, bits: int, tables: int, seed: int
) -> CellInfo:
    vectors = writer.arrays["vectors"]
    signs = np.array(_native.FalconnHash.draw_signs(vectors.shape[1], bits, tables, seed), np.int8)
    hash_ = _native.FalconnHash(writer.arrays["centre"], bits, tables, signs)

    def buckets_of(points: NDArray[np.float32]) -> Rows:
        found = np.empty((len(points), tables), np.uint32)
        hash_.hash(points, found)
        return found

    buckets = np.empty((tables, len(members)), np.uint32)
    starts = np.empty((tables, 2**bits + 1), np.uint32)

    def hash_part(part: slice) -> None:
        buckets[:, part] = buckets_of(vectors.take(members[part], axis=0)).T

    def sort_table(table: int) -> Rows:
        rows = np.empty((1, len(members)), np.uint32)
        _native.sort_into_buckets(members, buckets[table], starts[table], rows[0])
        return rows

    def sorted_tables() -> Iterator[Rows]:
        for part in spans(tables, cores()):
            yield from parallel_map(sort_table, range(tables)[part])

    parallel_map(hash_part, chunks(vectors, len(members)))
    writer.write_parts(f"{name}.rows", sorted_tables())
    writer.write(f"{name}.starts", starts)
    writer.write(f"{name}.signs", signs)
    return CellInfo(len(members), seed, buckets_of(known_vectors(writer.arrays)).tolist())
