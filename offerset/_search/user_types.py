"""From a history to its types, for the code that needs them outside a search."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import ResolvedHistory
from .._store import HISTORY_VECTORS, Arrays, cell_by_embedding

Vectors = NDArray[np.float32]


class Types(NamedTuple):
    """A unit vector and a weight for each entry. An unknown id has the weight 0."""

    vectors: Vectors
    weights: list[float]

    def set_in(self, history: ResolvedHistory) -> ResolvedHistory:
        """Returns a history that any shard reads alike, without the others' history vectors."""
        return ResolvedHistory(history.rows, history.embeddings, self.weights, self.vectors)


def types_of(
    index: _native.Index, history: ResolvedHistory, history_vectors: Vectors | None = None
) -> Types:
    """Returns the types that a search would use. Without a user model they are the entries."""
    vectors = np.empty((len(history), history.embeddings.shape[1]), np.float32)
    return Types(vectors, index.write_types(history, history_vectors, vectors))


class HistoryVectors:
    """A generation's history vectors. native/index/history_vectors.h says whom they belong to."""

    def __init__(self, arrays: Arrays) -> None:
        self.stored, cell = arrays[HISTORY_VECTORS], cell_by_embedding(arrays)
        self.native = _native.HistoryVectors(
            arrays["vectors"], self.stored, cell.native() if cell else None
        )

    def of_rows(self, rows: NDArray[np.intp], embeddings: Vectors) -> Vectors:
        """Returns the history vectors of these rows, which live changes may have added."""
        found: Vectors = self.stored[np.minimum(rows, len(self.stored) - 1)]
        if (is_added := rows >= len(self.stored)).any():
            found[is_added] = history_vectors_of(embeddings[is_added], [self])
        return found


def history_vectors_of(embeddings: Vectors, tables: Iterable[HistoryVectors]) -> Vectors:
    """Returns for each unit vector the history vector of the item that it equals, or itself."""
    found = embeddings.copy()
    for table in tables:
        rows = np.array(table.native.rows_of(embeddings), np.intp)
        found[rows >= 0] = table.stored[rows[rows >= 0]]
    return found
