"""Turns a request's ids into vectors, which every shard can read."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import Entries, Request, ResolvedEntries
from .._search import EntryResolver, Snapshot, Types, history_vectors_of, types_of, unit_entries
from .._store import shard_of


class ShardedRows:
    """The items of all shards as one table, in which row r of shard s is r * shards + s."""

    def __init__(self, shards: list[Snapshot]) -> None:
        self._shards, self._count = shards, len(shards)
        self._ids, self._indexes = [s.rows.ids for s in shards], [s.index for s in shards]
        self._dimension = shards[0].generation.manifest.dimension
        self._resolver = EntryResolver(self, self._dimension)
        self.has_user_model = shards[0].history_vectors is not None

    def find(self, texts: Sequence[str], /) -> list[int]:
        rows, count, ids = [], self._count, self._ids
        for text in texts:
            (row,) = ids[shard := shard_of(text, count)].find((text,))
            rows.append(row if row < 0 else row * count + shard)
        return rows

    def texts(self, rows: Sequence[int], /) -> list[str]:
        return [self._ids[row % self._count].texts([row // self._count])[0] for row in rows]

    def __len__(self) -> int:
        return self._count * max(len(shard.rows.vectors) for shard in self._shards)

    def __getitem__(self, rows: Sequence[int], /) -> NDArray[np.float32]:
        """The embeddings of those that are not marks."""
        return self._matrix(_native.vectors_among(self._indexes, rows)[0])

    def _matrix(self, data: bytes) -> NDArray[np.float32]:
        return np.ndarray((len(data) // 4 // self._dimension, self._dimension), np.float32, data)

    def as_vectors(
        self, entries: Entries | ResolvedEntries, field: str
    ) -> tuple[ResolvedEntries, list[int] | None, list[str]]:
        """The entries in a form that every shard can read, their rows, and the unknown ids."""
        rows, embeddings, unknown = self._resolver.resolve(entries, field)
        if len(embeddings):
            vectors, _ = unit_entries(rows, embeddings, self, field)
        else:
            vectors = self[rows or ()]
        marks = rows and [_native.ELSEWHERE if row >= 0 else row for row in rows]
        return ResolvedEntries(marks, vectors), rows, unknown

    def types(self, rows: list[int] | None, history: ResolvedEntries, request: Request) -> Types:
        """`rows` and `history` are from `as_vectors`."""
        places = np.array([_native.EMBEDDING] * len(history) if rows is None else rows, np.intp)
        vectors = np.zeros((len(places), self._dimension), np.float32)
        vectors[places >= 0] = self._matrix(_native.vectors_among(self._indexes, rows or ())[1])
        if (given := places == _native.EMBEDDING).any():
            tables = [shard.history_vectors for shard in self._shards if shard.history_vectors]
            vectors[given] = history_vectors_of(
                history.embeddings[given[places != _native.UNKNOWN]], tables
            )
        return types_of(self._indexes[0], history, request.weights, vectors)

    def mixture(self, request: Request) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """The types that count for a request, and their weights, which add up to 1."""
        history, rows, _ = self.as_vectors(request.history, "history")
        if self.has_user_model:
            types = self.types(rows, history, request)
        else:
            types = types_of(self._indexes[0], history, request.weights)
        weights = np.array(types.weights)
        counted = weights[weights > 0] / weights.max(initial=0)
        return types.vectors[weights > 0], counted / counted.sum()

    def prices(self, rows: Sequence[int]) -> list[float | None]:
        if "price" not in self._shards[0].attributes:
            return [None] * len(rows)
        places = (divmod(row, self._count) for row in rows)
        return [self._shards[n].attributes.values_in("price", [row])[0] for row, n in places]
