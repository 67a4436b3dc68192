"""The R×s cells: FALCONN tables over prior-weighted subsamples."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from offerset import _native
from offerset._store import (
    BY_EMBEDDING,
    HISTORY_VECTORS,
    CellHash,
    CellInfo,
    Level,
    cell_name,
    known_vectors,
)

from .._neighbours import Rows
from .._publishing import GenerationWriter
from .._runtime import cores, parallel_map, spans
from .collisions import draws_for
from .items import chunks
from .levels import LevelDesign

_ITEMS_IN_SLOT = 4  # at least, on average; a slot takes as much room as an item


def write_centre(writer: GenerationWriter, available: int, centred: bool) -> None:
    vectors = writer.arrays["vectors"][:available]
    centre = np.zeros(vectors.shape[1])
    if centred:
        for chunk in chunks(vectors, len(vectors)):
            centre += vectors[chunk].sum(axis=0) / len(vectors)
    writer.write("centre", centre.astype(np.float32))


class CellWriter:
    """Samples and hashes the first len(prior) rows."""

    def __init__(
        self,
        writer: GenerationWriter,
        prior: NDArray[np.float32],
        designs: list[LevelDesign],
        rng: np.random.Generator,
    ) -> None:
        self._writer, self._prior, self._designs, self._rng = writer, prior, designs, rng
        self._cells: list[list[CellInfo]] = [[] for _ in designs]

    def levels(self, repetitions: int) -> list[Level]:
        """Returns the levels with `repetitions` cells each, and writes the cells that are new."""
        levels = []
        for r, (design, cells) in enumerate(zip(self._designs, self._cells, strict=True)):
            for j in range(len(cells), repetitions):
                cells.append(self._write(cell_name(r, j), design))
            shape = design.family, design.bits, design.tables, design.log_rate
            levels.append(Level(*shape, cells.copy(), design.radius, reach=0))
        return levels

    def _write(self, name: str, design: LevelDesign) -> CellInfo:
        members = design.drawn(self._prior, self._rng)
        if design.family == "whole":
            self._writer.write(f"{name}.starts", np.array([[0, len(members)]], np.uint32))
            self._writer.write(f"{name}.rows", members[None])
            return CellInfo(len(members), 0, [])
        slots = min(2**design.bits, max(1, len(members) // _ITEMS_IN_SLOT))
        return _write_hashed(self._writer, name, members, design, slots, self._rng)


def write_by_embedding(writer: GenerationWriter, rng: np.random.Generator) -> None:
    if HISTORY_VECTORS in writer.arrays:
        rows = np.arange(len(writer.arrays["vectors"]), dtype=np.uint32)
        every = LevelDesign("cross-polytope", None, max(1, len(rows).bit_length() - 2), tables=4)
        _write_hashed(writer, BY_EMBEDDING, rows, every, 2**every.bits, rng)


def _write_hashed(
    writer: GenerationWriter,
    name: str,
    members: Rows,
    level: LevelDesign,
    slots: int,
    rng: np.random.Generator,
) -> CellInfo:
    vectors, seed = writer.arrays["vectors"], int(rng.integers(2**32))
    draws = draws_for(level.family, vectors.shape[1], level.bits, level.tables, seed)
    writer.write(f"{name}.draws", draws)
    hash_ = CellHash.open(writer.arrays, name, level.family, level.bits, level.tables)
    buckets = np.empty((level.tables, len(members)), np.uint32)
    starts = np.empty((level.tables, slots + 1), np.uint32)

    def hash_chunk(chunk: slice) -> None:
        buckets[:, chunk] = hash_.buckets(vectors.take(members[chunk], axis=0)).T

    def sort_table(table: int) -> Rows:
        rows = np.empty((1, len(members)), np.uint32)
        _native.sort_into_buckets(
            members, buckets[table], starts[table], rows[0], level.bits, len(vectors)
        )
        return rows

    def sorted_tables() -> Iterator[Rows]:
        for chunk in spans(level.tables, cores()):
            yield from parallel_map(sort_table, range(level.tables)[chunk])

    parallel_map(hash_chunk, chunks(vectors, len(members)))
    writer.write_chunks(f"{name}.rows", sorted_tables())
    writer.write(f"{name}.starts", starts)
    return CellInfo(len(members), seed, hash_.buckets(known_vectors(writer.arrays)).tolist())
