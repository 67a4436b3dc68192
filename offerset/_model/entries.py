"""A history, or a list of dislikes. Each entry of one is an item id or an embedding."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike, NDArray

from .checks import ItemId, as_list, id_text
from .errors import InputError

History = Sequence[ItemId | Sequence[float] | NDArray[Any] | dict[str, str]] | ArrayLike

_TEXT, _INTEGERS, _LISTS = frozenset([str]), frozenset([int]), frozenset([list])
_LONGEST_INTEGER = 10**100


class Entries(Struct, frozen=True, gc=False):
    """Ids are text here. Embeddings are unchecked, since only an index knows their length."""

    values: list[Any] | NDArray[Any]  # an array has an embedding in each row
    only_ids: bool

    def __len__(self) -> int:
        return len(self.values)


def read_entries(given: Any, field: str) -> Entries:
    if type(given) is not list:
        if hasattr(given, "__array__"):
            given = np.asarray(given)
            if given.ndim == 2 and given.dtype.kind in "fiu":
                return Entries(given.copy(), False)
            given = given.tolist()
        given = as_list(given, field, "a list of item ids or embeddings", ordered=True)
    if _TEXT.issuperset(map(type, given)):
        return Entries(given.copy(), True)
    if _LISTS.issuperset(map(type, given)):
        return Entries(list(map(list.copy, given)), False)
    if _INTEGERS.issuperset(map(type, given)) and max(map(abs, given)) < _LONGEST_INTEGER:
        return Entries(list(map(str, given)), True)
    values = [_read_entry(entry, field, position) for position, entry in enumerate(given)]
    return Entries(values, _TEXT.issuperset(map(type, values)))


def _read_entry(entry: Any, field: str, position: int) -> Any:
    if isinstance(entry, list | tuple) or (isinstance(entry, dict) and "base64" in entry):
        return copy(entry)
    if hasattr(entry, "__array__") and np.ndim(entry):
        return np.asarray(entry).copy()
    if isinstance(entry, float | np.floating):
        raise InputError(
            f"expected an item id (text or an integer) or an embedding, got {entry}; "
            "send one embedding as a list inside the list: [[0.1, 0.2, ...]]",
            f"{field}[{position}]",
        )
    return id_text(entry, field, position)
