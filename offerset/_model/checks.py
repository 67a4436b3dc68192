"""Checks a request's fields and puts them in the form that the native search takes."""

import numbers
import struct
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .errors import InputError, shown, unexpected

ItemId = str | int
History = Sequence[ItemId | Sequence[float] | NDArray[Any]] | ArrayLike
Embeddings = NDArray[np.floating[Any]]

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)


class Ids(Protocol):
    def find(self, texts: Sequence[str], /) -> list[int]: ...
    def texts(self, rows: Sequence[int], /) -> list[str]: ...


class Table(Protocol):
    """An array with a row for each item."""

    def __len__(self) -> int: ...
    def __getitem__(self, rows: Any, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class Resolved:
    """Entries that have been read already, as `HistoryReader.read` gives them."""

    rows: list[int] | None
    embeddings: Embeddings


class HistoryReader:
    def __init__(self, ids: Ids, dimension: int) -> None:
        self._ids = ids
        self._dimension = dimension
        self._no_embeddings = np.empty((0, dimension), np.float32)

    def read(self, history: Any, field: str) -> tuple[list[int] | None, Embeddings, list[str]]:
        """Rows and embeddings as `Index.search` takes them, and the ids that are not known."""
        if type(history) is not list:
            if isinstance(history, Resolved):
                return history.rows, history.embeddings, []
            if hasattr(history, "__array__"):
                history = np.asarray(history)
                if history.ndim == 2 and history.dtype.kind in "fiu":
                    return None, self._matrix(history, field), []
                history = history.tolist()
            history = as_list(history, field, "a list of item ids or embeddings", ordered=True)
        if all([type(entry) is str for entry in history]):  # noqa: C419  (twice as fast as lazily)
            rows = find(self._ids, history, field)
            return rows, self._no_embeddings, unknown_ids(history, rows)
        return self._mixed(history, field)

    def _matrix(self, history: NDArray[Any], field: str) -> Embeddings:
        if history.shape[1] != self._dimension:
            raise InputError(
                f"expected embeddings of {self._dimension} numbers, got {history.shape[1]}", field
            )
        return np.ascontiguousarray(history, _FLOAT32 if history.dtype == _FLOAT32 else _FLOAT64)

    def _mixed(self, history: list[Any], field: str) -> tuple[list[int], Embeddings, list[str]]:
        given, texts, places = [], [], []
        for place, entry in enumerate(history):
            if isinstance(entry, (list, tuple)) or (isinstance(entry, np.ndarray) and entry.ndim):
                given.append(packed(entry, self._dimension, field, place))
            elif isinstance(entry, float | np.floating):
                raise InputError(
                    f"expected an item id (text or an integer) or an embedding, got {entry}; "
                    "send one embedding as a list inside the list: [[0.1, 0.2, ...]]",
                    f"{field}[{place}]",
                )
            else:
                texts.append(id_text(entry, field, place))
                places.append(place)
        rows = [_native.EMBEDDING] * len(history)
        found = find(self._ids, texts, field)
        for place, row in zip(places, found, strict=True):
            rows[place] = row
        embeddings = np.frombuffer(b"".join(given)).reshape(-1, self._dimension)
        return rows, embeddings, unknown_ids(texts, found)


@cache
def _packer(dimension: int) -> Callable[..., bytes]:
    return struct.Struct(f"{dimension}d").pack


def packed(embedding: Any, dimension: int, field: str, place: int | None = None) -> bytes:
    """As float64. `place` is its position in `field`, if that is a list."""
    if type(embedding) is not list and hasattr(embedding, "__array__"):
        embedding = np.asarray(embedding)
        if embedding.shape == (dimension,) and embedding.dtype.kind in "fiu":
            return bytes(embedding.astype(np.float64).tobytes())
        embedding = embedding.tolist()
    is_list = isinstance(embedding, (list, tuple))
    try:
        return _packer(dimension)(*embedding if is_list else ())
    except (struct.error, TypeError, OverflowError):
        got = len(embedding) if is_list and len(embedding) != dimension else shown(embedding)
        message = f"expected an embedding of {dimension} numbers, got {got}"
        raise InputError(message, field if place is None else f"{field}[{place}]") from None


def unit_entries(
    rows: list[int] | None, embeddings: Embeddings, vectors: Table, field: str
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """The known ones of what `HistoryReader.read` gave, as unit vectors, and which they are."""
    places = (
        np.full(len(embeddings), _native.EMBEDDING) if rows is None else np.array(rows, np.intp)
    )
    unit, given = np.empty(embeddings.shape, np.float32), places <= _native.EMBEDDING
    if invalid := _native.normalise(embeddings, unit):
        raise invalid_embedding(f"{field}[{np.flatnonzero(given)[invalid[0]]}]")
    entries = vectors[np.maximum(places, 0)]
    entries[given] = unit
    return entries[places != _native.UNKNOWN], places != _native.UNKNOWN


def unknown_ids(texts: list[str], rows: list[int]) -> list[str]:
    if _native.UNKNOWN not in rows:
        return []
    return list({text: None for text, row in zip(texts, rows, strict=True) if row < 0})


def skipped_ids(unknown: dict[str, list[str]], strict: Any) -> list[str]:
    """Those of all fields, or with `strict` an error for the first field that has any."""
    if flag(strict, "strict"):
        for field, ids in unknown.items():
            if ids:
                raise not_in_catalog(ids, field)
    return list({id_: None for ids in unknown.values() for id_ in ids})


def not_in_catalog(ids: list[str], field: str) -> InputError:
    return InputError(f"these ids are not in the catalog: {shown(ids)}", field)


def invalid_embedding(field: str) -> InputError:
    return InputError(
        "expected finite numbers, not all zero; got NaN, an infinity or only zeros",
        field,
    )


def as_list(values: Any, field: str, expected: str, *, ordered: bool = False) -> list[Any]:
    if isinstance(values, np.ndarray):
        values = values.tolist()
    refused = (str, bytes, Mapping, set, frozenset) if ordered else (str, bytes, Mapping)
    if not isinstance(values, Iterable) or isinstance(values, refused):
        raise unexpected(field, expected, values)
    return list(values)


def id_text(value: Any, field: str, place: int) -> str:
    if isinstance(value, str | int | np.integer) and not isinstance(value, bool):
        return str(value)
    raise unexpected(f"{field}[{place}]", "an item id (text or an integer)", value)


def find(ids: Ids, texts: list[str], field: str) -> list[int]:
    try:
        return ids.find(texts)
    except (TypeError, UnicodeError):
        raise InputError("expected ids in valid Unicode, got a lone surrogate", field) from None


def id_texts(values: Any, field: str) -> list[str]:
    entries = enumerate(as_list(values, field, "a list of item ids"))
    return [value if type(value) is str else id_text(value, field, i) for i, value in entries]


def read_weights(weights: Any, entries: int) -> list[float]:
    values = as_list(weights, "weights", "a list of numbers", ordered=True)
    if len(values) != entries:
        raise InputError(
            f"expected {entries} numbers, one for each history entry, got {len(values)}", "weights"
        )
    read = [non_negative(value, f"weights[{place}]") for place, value in enumerate(values)]
    if read and not any(read):
        raise InputError("expected at least one weight above 0, got only zeros", "weights")
    return read


def finite(value: Any, field: str) -> float:
    if isinstance(value, np.generic):
        value = value.item()
    is_number = isinstance(value, float | numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) <= sys.float_info.max):
        raise unexpected(field, "a finite number", value)
    return float(value)


def non_negative(value: Any, field: str) -> float:
    if finite(value, field) < 0:
        raise unexpected(field, "a number of at least 0", value)
    return float(value)


def whole_number(value: Any, field: str, least: int) -> int:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
        raise unexpected(field, f"a whole number of at least {least}", value)
    return int(value)


def flag(value: Any, field: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise unexpected(field, "true or false", value)
    return bool(value)
