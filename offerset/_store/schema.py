"""What a change must fit: the index's dimension, its model, and the kinds of its attributes."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._model import InputError, Value, list_member, unexpected
from .changes import Change, Delete, Put
from .manifest import AttributeKind

_MOST_ATTRIBUTES = 1024
_KINDS: dict[type, AttributeKind] = {str: "text", list: "list", bool: "boolean"}
_EXPECTED = {
    "text": "text",
    "list": "a list",
    "boolean": "true or false",
    "integer": "a whole number that fits 64 bits",
    "number": "a number that a 64-bit float holds exactly",
}


@dataclass
class Schema:
    """What a change must fit.

    An attribute that the schema lacks is added, with the kind of its first value.
    """

    dimension: int
    highest_prior: float
    kinds: dict[str, AttributeKind]

    def fit(self, change: Change) -> None:
        """Raises InputError unless the change fits. Its numbers take their attributes' kinds."""
        if isinstance(change, Delete):
            return
        if isinstance(change, Put) and len(change.embedding) != 4 * self.dimension:
            got = len(change.embedding) // 4
            raise unexpected("embedding", f"an embedding of {self.dimension} numbers", got)
        if change.prior is not None and change.prior > self.highest_prior:
            expected = f"at most {self.highest_prior:.4g} under this index's choice model"
            raise unexpected("prior", expected, change.prior)
        for name, value in change.attributes.items():
            if value is not None:
                kind = self.kinds.get(name) or self._new_kind(name, value)
                change.attributes[name] = _as_kind(value, kind, name)

    def _new_kind(self, name: str, value: Value) -> AttributeKind:
        if len(self.kinds) >= _MOST_ATTRIBUTES:
            message = f"is new, and changes cannot go past {_MOST_ATTRIBUTES:,} attributes"
            raise InputError(message, f"attributes.{name}")
        return self.kinds.setdefault(name, kind_of(value))


def kind_of(value: Value) -> AttributeKind:
    """Returns the kind that a new attribute gets from its first value.

    JSON writes 4.0 as 4, so a first whole number does not show that all will be whole.
    """
    if (
        type(value) is int and 2**53 < abs(value) < 2**63
    ):  # such as an id, which a float would round
        return "integer"
    return _KINDS.get(type(value), "number")


def note_kinds(kinds: dict[str, AttributeKind], changes: Iterable[Change]) -> None:
    for change in changes:
        if not isinstance(change, Delete) and not kinds.keys() >= change.attributes.keys():
            for name, value in change.attributes.items():
                if value is not None:
                    kinds.setdefault(name, kind_of(value))


def _as_kind(value: Any, kind: AttributeKind, name: str) -> Any:
    given = type(value)
    if _KINDS.get(given) == kind:
        return value
    if kind == "list" and given is not bool and (member := list_member(value)) is not None:
        return [member]
    if given is int or given is float:
        if kind == "integer" and value == int(value) and -(2**63) <= value < 2**63:
            return int(value)
        if kind == "number" and abs(value) <= sys.float_info.max and float(value) == value:
            return float(value)
    raise unexpected(
        f"attributes.{name}", f"{_EXPECTED[kind]}, which is this attribute's kind", value
    )
