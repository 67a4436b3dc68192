"""The R×s cells of an open index."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import IndexFileError
from .generation import Arrays
from .manifest import Level, cell_name

Rows = NDArray[np.uint32]


@dataclass(frozen=True)
class CellHash:
    native: _native.FalconnHash
    tables: int

    @classmethod
    def of(
        cls, centre: NDArray[np.float32], family: str, bits: int, tables: int, draws: NDArray[Any]
    ) -> "CellHash":
        make = _native.FalconnHash.cross_polytope
        if family == "hyperplane":
            make = _native.FalconnHash.hyperplane
        return cls(make(centre, bits, tables, draws), tables)

    @classmethod
    def open(cls, arrays: Arrays, name: str, family: str, bits: int, tables: int) -> "CellHash":
        return cls.of(arrays["centre"], family, bits, tables, arrays[f"{name}.draws"])

    def buckets(self, vectors: NDArray[np.float32]) -> Rows:
        """Returns each vector's bucket in each table, as [vectors, tables]."""
        found = np.empty((len(vectors), self.tables), np.uint32)
        self.native.hash(vectors, found)
        return found

    def near(self, vectors: NDArray[np.float32], reach: float) -> tuple[NDArray[np.intp], Any]:
        """Runs multi-probe, and returns the probes: whose each is, and a record of each.

        The first array has positions in `vectors`. A record has `table`, `bucket` and `cost`.
        """
        found, ends = self.native.near(vectors, reach)
        owners = np.repeat(np.arange(len(vectors)), np.diff(ends, prepend=0))
        return owners, np.frombuffer(found, [("table", "u4"), ("bucket", "u4"), ("cost", "f4")])


def known_vectors(arrays: Arrays) -> NDArray[np.float32]:
    """Returns the items whose buckets a manifest records: the first, the middle and the last."""
    vectors = arrays["vectors"]
    return vectors[[0, len(vectors) // 2, -1]]


@dataclass(frozen=True)
class Cell:
    """One cell's hash tables. native/index/cell.h has the layout."""

    hash: CellHash | None
    starts: Rows
    packed_rows: Rows
    stored_rows: int

    @classmethod
    def open(cls, arrays: Arrays, name: str, hash_: CellHash | None) -> "Cell":
        return cls(hash_, arrays[f"{name}.starts"], arrays[f"{name}.rows"], len(arrays["vectors"]))

    def native(self) -> _native.Cell:
        hash_ = self.hash.native if self.hash else None
        return _native.Cell(hash_, self.starts.ravel(), self.packed_rows.ravel(), self.stored_rows)

    def members(self) -> Rows:
        rows: Rows = self.packed_rows[0] & self.native().row_mask
        return rows


def open_cells(arrays: Arrays, levels: list[Level]) -> list[list[Cell]]:
    """Returns the cells by level, and then by repetition."""
    return [
        [_open(arrays, r, j, level) for j in range(len(level.cells))]
        for r, level in enumerate(levels)
    ]


def _open(arrays: Arrays, r: int, j: int, level: Level) -> Cell:
    name, hash_ = cell_name(r, j), None
    if level.family != "whole":
        hash_ = CellHash.open(arrays, name, level.family, level.bits, level.tables)
        # Both FALCONN's own code and the vectorised kernel must hash as the builder did.
        vectors = known_vectors(arrays)
        falconn = [[bucket for _, bucket in hash_.native.probe(vector, 0)] for vector in vectors]
        if not level.cells[j].known_buckets == falconn == hash_.buckets(vectors).tolist():
            raise IndexFileError(f"{name} hashes otherwise here than when built; build it again")
    return Cell.open(arrays, name, hash_)
