"""Reads items' attributes from their mapped columns."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._engine import string_table
from ._generation import Arrays
from ._manifest import Attribute, attribute_name

Value = str | int | float | bool | list[str] | None


class Column:
    """One attribute. Texts are stored as numbers into a table of the distinct ones."""

    def __init__(self, arrays: Arrays, name: str, attribute: Attribute) -> None:
        self._kind = attribute.kind
        self._present = arrays[f"{name}.present"]
        self._values = arrays[f"{name}.values"]
        if self._kind == "boolean":
            self._values = self._values.view(np.bool_)
        if self._kind in ("text", "list"):
            self._texts = string_table(arrays, f"{name}.texts")
        if self._kind == "list":
            self._starts = arrays[f"{name}.starts"]

    def take(self, rows: NDArray[np.intp]) -> list[Value]:
        values: list[Any]
        if self._kind == "list":
            bounds = zip(self._starts[rows].tolist(), self._starts[rows + 1].tolist(), strict=True)
            values = [self._texts.texts(self._values[a:b].tolist()) for a, b in bounds]
        elif self._kind == "text":
            values = self._texts.texts(self._values[rows].tolist())
        else:
            values = self._values[rows].tolist()
        present = self._present[rows].tolist()
        return [value if there else None for value, there in zip(values, present, strict=True)]


class Attributes:
    def __init__(self, arrays: Arrays, attributes: list[Attribute]) -> None:
        self._columns = {
            attribute.name: Column(arrays, attribute_name(position), attribute)
            for position, attribute in enumerate(attributes)
        }

    def of(self, rows: list[int]) -> list[dict[str, Value]]:
        if not self._columns:
            return [{} for _ in rows]
        positions = np.array(rows, np.intp)
        values = zip(*[column.take(positions) for column in self._columns.values()], strict=True)
        return [dict(zip(self._columns, row, strict=True)) for row in values]
