"""The R×s cells: FALCONN tables over prior-weighted subsamples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offerset import _native
from offerset._store import (
    BY_EMBEDDING,
    HISTORY_VECTORS,
    CellHash,
    CellInfo,
    Family,
    Level,
    cell_name,
    known_vectors,
)

from .._options import BuildOptions
from .._publishing import GenerationWriter
from .._runtime import cores, parallel_map, spans
from .items import chunks
from .kmeans import Rows

_WHOLE_LEVEL = 2000  # the items in the last level, the paper's ρ₀ sample, which is read whole
_TABLES = 8  # to a cell
_SHRINK = 8  # by default, no level is more than this many times the size of the next


@dataclass(frozen=True)
class LevelDesign:
    family: Family
    log_rate: float | None  # as in Level
    bits: int = 0
    tables: int = 1


@dataclass(frozen=True)
class CellDesign:
    levels: list[LevelDesign]
    repetitions: int
    centred: bool = True  # real embeddings share a direction, which would crowd a few buckets
    scan: bool = False  # `fast` mode reads every item, and so needs no plan


def usual_levels(count: int) -> int:
    return max(3, math.ceil(math.log(count / _WHOLE_LEVEL, _SHRINK)))


def design_for(prior: NDArray[np.float32], options: BuildOptions) -> CellDesign:
    """Levels that shrink evenly, from every item to the last level, at about 2 items a bucket."""
    count = len(prior)
    if count <= _WHOLE_LEVEL:
        return CellDesign([LevelDesign("whole", None)], repetitions=1, scan=True)
    hashed = options.levels or usual_levels(count)
    levels = [
        LevelDesign(
            options.family,
            _log_rate(prior, size) if r else None,
            min(30, round(math.log2(size)) - 1),
            _TABLES,
        )
        for r, size in enumerate(np.geomspace(count, _WHOLE_LEVEL, hashed + 1)[:-1])
    ]
    last = LevelDesign("whole", _log_rate(prior, _WHOLE_LEVEL))
    return CellDesign([*levels, last], options.repetitions)


def _log_rate(prior: NDArray[np.float32], size: float) -> float:
    """ln t, such that Σ min(1, t·exp(prior)) = size."""
    weights = np.exp(np.sort(prior).astype(np.float64) - prior.max())
    # If the items up to each one are the unsaturated ones, these are the t that would be needed.
    # Each bounds the true t from below, because it counts some items too high.
    rates = (size - np.arange(len(weights))[::-1]) / np.cumsum(weights)
    return math.log(rates.max()) - float(prior.max())


def write_cells(
    writer: GenerationWriter,
    prior: NDArray[np.float32],
    design: CellDesign,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> list[Level]:
    """Sample and hash the first len(prior) rows. `advance` is told each share of the work done."""
    vectors = writer.arrays["vectors"][: len(prior)]
    centre = np.zeros(vectors.shape[1])
    if design.centred:
        for part in chunks(vectors, len(vectors)):
            centre += vectors[part].sum(axis=0) / len(vectors)
    writer.write("centre", centre.astype(np.float32))

    levels = []
    for r, level in enumerate(design.levels):
        chance = 1.0 if level.log_rate is None else np.exp(np.minimum(0, level.log_rate + prior))
        cells = []
        for j in range(design.repetitions):
            members = np.flatnonzero(rng.random(len(prior), np.float32) < chance).astype(np.uint32)
            if level.family == "whole":
                cells.append(_write_whole(writer, cell_name(r, j), members))
            else:
                seed = int(rng.integers(2**32))
                cells.append(_write_hashed(writer, cell_name(r, j), members, level, seed))
            advance(1 / len(design.levels) / design.repetitions)
        levels.append(Level(level.family, level.bits, level.tables, level.log_rate, cells))
    if HISTORY_VECTORS in writer.arrays:
        rows = np.arange(len(writer.arrays["vectors"]), dtype=np.uint32)
        every = LevelDesign("cross-polytope", None, max(1, len(rows).bit_length() - 2), tables=4)
        _write_hashed(writer, BY_EMBEDDING, rows, every, int(rng.integers(2**32)))
    return levels


def _write_whole(writer: GenerationWriter, name: str, members: Rows) -> CellInfo:
    writer.write(f"{name}.starts", np.array([[0, len(members)]], np.uint32))
    writer.write(f"{name}.rows", members[None])
    return CellInfo(len(members), 0, [])


def _write_hashed(
    writer: GenerationWriter, name: str, members: Rows, level: LevelDesign, seed: int
) -> CellInfo:
    vectors = writer.arrays["vectors"]
    shape = vectors.shape[1], level.bits, level.tables
    draws: NDArray[Any]
    if level.family == "hyperplane":
        draws = np.array(_native.FalconnHash.draw_planes(*shape, seed), np.float32)
    else:
        draws = np.array(_native.FalconnHash.draw_signs(*shape, seed), np.int8)
    writer.write(f"{name}.draws", draws)
    hash_ = CellHash.open(writer.arrays, name, level.family, level.bits, level.tables)
    buckets = np.empty((level.tables, len(members)), np.uint32)
    starts = np.empty((level.tables, 2**level.bits + 1), np.uint32)

    def hash_part(part: slice) -> None:
        buckets[:, part] = hash_.buckets(vectors.take(members[part], axis=0)).T

    def sort_table(table: int) -> Rows:
        rows = np.empty((1, len(members)), np.uint32)
        _native.sort_into_buckets(members, buckets[table], starts[table], rows[0])
        return rows

    def sorted_tables() -> Iterator[Rows]:
        for part in spans(level.tables, cores()):
            yield from parallel_map(sort_table, range(level.tables)[part])

    parallel_map(hash_part, chunks(vectors, len(members)))
    writer.write_parts(f"{name}.rows", sorted_tables())
    writer.write(f"{name}.starts", starts)
    return CellInfo(len(members), seed, hash_.buckets(known_vectors(writer.arrays)).tolist())
