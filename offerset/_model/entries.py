"""A history, or a list of dislikes. Each entry of one is an item id or an embedding."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from .checks import ItemId, as_list, id_text
from .errors import InputError

History = Sequence[ItemId | Sequence[float] | NDArray[Any] | dict[str, str]] | ArrayLike
Embeddings = NDArray[np.floating[Any]]

_TEXT, _INTEGERS, _LISTS = frozenset([str]), frozenset([int]), frozenset([list])
_LONGEST_INTEGER = 10**100


class Entries(Struct, gc=False):
    """Ids are text here. Embeddings are as given, since only an index knows their right length."""

    values: list[Any] | NDArray[Any]  # an array has an embedding in each row
    only_ids: bool

    def __len__(self) -> int:
        return len(self.values)


class ResolvedEntries(Struct):
    """Entries after their ids have been looked up, as `_native.Index.search` takes them."""

    rows: list[int] | None  # a row or a mark for each entry; None if all are embeddings
    embeddings: Embeddings

    def __len__(self) -> int:
        return len(self.embeddings if self.rows is None else self.rows)


def read_entries(given: Any, field: str) -> Entries:
    if type(given) is not list:
        if hasattr(given, "__array__"):
            given = np.asarray(given)
            if given.ndim == 2 and given.dtype.kind in "fiu":
                return Entries(given, False)
            given = given.tolist()
        given = as_list(given, field, "a list of item ids or embeddings", ordered=True)
    if _TEXT.issuperset(map(type, given)):
        return Entries(given, True)
    if _LISTS.issuperset(map(type, given)):
        return Entries(given, False)
    if _INTEGERS.issuperset(map(type, given)) and max(map(abs, given)) < _LONGEST_INTEGER:
        return Entries(list(map(str, given)), True)
    values = [_read_entry(entry, field, position) for position, entry in enumerate(given)]
    return Entries(values, _TEXT.issuperset(map(type, values)))


def _read_entry(entry: Any, field: str, position: int) -> Any:
    if isinstance(entry, dict) and "base64" in entry:
        return entry
    if isinstance(entry, (list, tuple)) or (hasattr(entry, "__array__") and np.ndim(entry)):
        return entry
    if isinstance(entry, float | np.floating):
        raise InputError(
            f"expected an item id (text or an integer) or an embedding, got {entry}; "
            "send one embedding as a list inside the list: [[0.1, 0.2, ...]]",
            f"{field}[{position}]",
        )
    return id_text(entry, field, position)
