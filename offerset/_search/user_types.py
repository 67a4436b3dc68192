"""From a history to its types, for the code that needs them outside a search."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import Request, ResolvedEntries
from .._store import HISTORY_VECTORS, Arrays, cell_by_embedding

Vectors = NDArray[np.float32]


class Types(NamedTuple):
    """A unit vector and a weight for each entry. An unknown id has the weight 0."""

    vectors: Vectors
    weights: list[float]


def types_of(
    index: _native.Index,
    history: ResolvedEntries,
    weights: list[float] | None = None,
    history_vectors: Vectors | None = None,
) -> Types:
    """Without a user model these are the entries themselves."""
    vectors = np.empty((len(history), history.embeddings.shape[1]), np.float32)
    found = index.write_types(history.rows, history.embeddings, weights, history_vectors, vectors)
    return Types(vectors, found)


def with_types(request: Request, types: Types) -> Request:
    """A request that any shard answers alike, without the history vectors of the others."""
    weights = types.weights if any(types.weights) else request.weights
    return request.replaced(types=types.vectors, weights=weights)


class HistoryVectors:
    """A generation's. native/index/history_vectors.h says whom they belong to."""

    def __init__(self, arrays: Arrays) -> None:
        self.stored, cell = arrays[HISTORY_VECTORS], cell_by_embedding(arrays)
        self.native = _native.HistoryVectors(
            arrays["vectors"], self.stored, cell.native() if cell else None
        )

    def of_rows(self, rows: NDArray[np.intp], embeddings: Vectors) -> Vectors:
        """`rows` may include those that live changes have added."""
        found: Vectors = self.stored[np.minimum(rows, len(self.stored) - 1)]
        if (is_added := rows >= len(self.stored)).any():
            found[is_added] = history_vectors_of(embeddings[is_added], [self])
        return found


def history_vectors_of(embeddings: Vectors, tables: Iterable[HistoryVectors]) -> Vectors:
    """For unit vectors, each of which may equal an item in any of the tables."""
    found = embeddings.copy()
    for table in tables:
        rows = np.array(table.native.rows_of(embeddings), np.intp)
        found[rows >= 0] = table.stored[rows[rows >= 0]]
    return found
