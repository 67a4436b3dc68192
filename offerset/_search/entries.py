"""Looks up the entries of a history in a catalog, for the native search."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._model import (
    Embeddings,
    Entries,
    InputError,
    from_base64,
    invalid_embedding,
    packed,
    shown,
    unit_vectors,
)
from .rows import IdTable, RowArray

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_DICTS = frozenset([dict])


@cache
def _no_embeddings(dimension: int) -> Embeddings:
    return np.empty((0, dimension), np.float32)


class EntryResolver:
    def __init__(self, ids: IdTable, dimension: int) -> None:
        self.ids = ids
        self._dimension = dimension
        self.no_embeddings = _no_embeddings(dimension)

    def resolve(
        self, entries: Entries, field: str
    ) -> tuple[list[int] | None, Embeddings, list[str]]:
        """Returns the rows and embeddings of a `ResolvedHistory`, and the unknown ids."""
        values = entries.values
        if not isinstance(values, list):
            return None, self._matrix(values, field), []
        if entries.only_ids:
            rows = find_rows(self.ids, values, field)
            return rows, self.no_embeddings, unknown_ids(values, rows)
        if numbers := _native.pack(values, self._dimension):
            return None, np.ndarray((len(values), self._dimension), _FLOAT64, numbers), []
        if _DICTS.issuperset(map(type, values)):
            parts = [from_base64(x, self._dimension, field, n) for n, x in enumerate(values)]
            return None, np.ndarray((len(parts), self._dimension), _FLOAT32, b"".join(parts)), []
        return self._mixed(values, field)

    def _matrix(self, history: NDArray[Any], field: str) -> Embeddings:
        if history.shape[1] != self._dimension:
            raise InputError(
                f"expected embeddings of {self._dimension} numbers, got {history.shape[1]}", field
            )
        return np.ascontiguousarray(history, _FLOAT32 if history.dtype == _FLOAT32 else _FLOAT64)

    def _mixed(self, values: list[Any], field: str) -> tuple[list[int], Embeddings, list[str]]:
        given = [
            packed(entry, self._dimension, field, position)
            for position, entry in enumerate(values)
            if type(entry) is not str
        ]
        texts = [entry for entry in values if type(entry) is str]
        found = find_rows(self.ids, texts, field)
        each = iter(found)
        rows = [next(each) if type(entry) is str else _native.EMBEDDING for entry in values]
        embeddings = np.frombuffer(b"".join(given)).reshape(-1, self._dimension)
        return rows, embeddings, unknown_ids(texts, found)


def unit_entries(
    rows: list[int] | None, embeddings: Embeddings, vectors: RowArray, field: str
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """Returns the known entries as unit vectors, and a mask of which entries those are."""
    positions = (
        np.full(len(embeddings), _native.EMBEDDING) if rows is None else np.array(rows, np.intp)
    )
    given = positions <= _native.EMBEDDING
    unit, invalid = unit_vectors(embeddings)
    if invalid:
        raise invalid_embedding(f"{field}[{np.flatnonzero(given)[invalid[0]]}]")
    entries = np.empty((len(positions), unit.shape[1]), np.float32)
    entries[given], entries[positions >= 0] = unit, vectors[positions[positions >= 0].tolist()]
    return entries[positions != _native.UNKNOWN], positions != _native.UNKNOWN


def unknown_ids(texts: Sequence[str], rows: list[int]) -> list[str]:
    if _native.UNKNOWN not in rows:
        return []
    return list({text: None for text, row in zip(texts, rows, strict=True) if row < 0})


def not_in_catalog(ids: list[str], field: str) -> InputError:
    return InputError(f"these ids are not in the catalog: {shown(ids)}", field)


def find_rows(ids: IdTable, texts: Sequence[str], field: str) -> list[int]:
    try:
        return ids.find(texts)
    except (TypeError, UnicodeError):
        raise InputError("expected ids in valid Unicode, got a lone surrogate", field) from None
