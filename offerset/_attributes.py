"""Items' attributes, in their mapped columns. native/filter.h has the layout."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._engine import string_table
from ._errors import InputError, shown
from ._generation import Arrays
from ._manifest import Attribute, attribute_name

Value = str | int | float | bool | list[str] | None


class Column:
    def __init__(self, arrays: Arrays, name: str, attribute: Attribute) -> None:
        self.name, self.kind = attribute.name, attribute.kind
        self._codes = arrays[f"{name}.codes"]
        self._starts = arrays.get(f"{name}.starts", np.empty(0, np.uint64))
        self.native = _native.Column(
            self._codes, self._starts, arrays[f"{name}.posting_starts"], arrays[f"{name}.postings"]
        )
        self.holds_text = self.kind in ("text", "list")
        if self.holds_text:
            self._texts = string_table(arrays, f"{name}.texts")
        else:
            values = arrays[f"{name}.values"]
            self._values: Any = (values.view(np.bool_) if self.kind == "boolean" else values).data

    def take(self, rows: NDArray[np.intp]) -> list[Any]:
        if self.kind != "list":
            return self._decode(self._codes[rows].tolist())
        bounds = zip(self._starts[rows].tolist(), self._starts[rows + 1].tolist(), strict=True)
        lists = [self._decode(self._codes[start:end].tolist()) for start, end in bounds]
        return [None if values == [None] else values for values in lists]

    def _decode(self, codes: list[int]) -> list[Any]:
        if not self.holds_text:
            return [self._values[code - 1] if code else None for code in codes]
        texts = iter(self._texts.texts([code - 1 for code in codes if code]))
        return [next(texts) if code else None for code in codes]

    def codes_of(self, values: list[Any]) -> list[int]:
        """Of those values that occur in the column."""
        if self.holds_text:
            return [row + 1 for row in self._texts.find(values) if row >= 0]
        return [first for first, end in map(self.between, values, values) if first < end]

    def between(
        self, low: float, high: float, open_low: bool = False, open_high: bool = False
    ) -> tuple[int, int]:
        """The range of codes whose numbers lie from `low` to `high`."""
        first = (bisect_right if open_low else bisect_left)(self._values, low)
        return first + 1, (bisect_left if open_high else bisect_right)(self._values, high) + 1


class Attributes:
    def __init__(self, arrays: Arrays, attributes: list[Attribute]) -> None:
        self._columns = {
            attribute.name: Column(arrays, attribute_name(position), attribute)
            for position, attribute in enumerate(attributes)
        }
        self.all = list(self._columns.values())

    def column(self, name: Any, field: str) -> Column:
        if not isinstance(name, str) or name not in self._columns:
            raise self.refusal(f"there is no attribute {shown(name)}", field)
        return self._columns[name]

    def refusal(self, problem: str, field: str) -> InputError:
        listed = ", ".join(f"{column.name} ({column.kind})" for column in self.all)
        known = f"the attributes are {listed}" if listed else "this catalog has no attributes"
        return InputError(f"{problem}; {known}", field)


def values_of(columns: Iterable[Column], rows: list[int]) -> list[dict[str, Value]]:
    items: list[dict[str, Value]] = [{} for _ in rows]
    positions = None
    for column in columns:
        if positions is None:
            positions = np.array(rows, np.intp)
        for item, value in zip(items, column.take(positions), strict=True):
            item[column.name] = value
    return items
