"""Compiles a request's `filter` to ranges of attribute codes."""

import math
import numbers
import sys
from collections.abc import Mapping
from typing import Any

from .. import _native
from .._model import (
    InputError,
    amount_of,
    as_list,
    composed,
    instant_of,
    list_member,
    plain_value,
    shown,
    unexpected,
)
from .._store import Attributes, Column

MAX_FILTER_DEPTH = 64
_MAPPINGS = (dict, Mapping)  # the first is far quicker to check
_BOUNDS = ("$gt", "$gte", "$lt", "$lte")
_WIDEST = {"integer": (-(2**63), 2**63 - 1), "number": (-math.inf, math.inf)}
_WIDEST["text"] = (-(2**62), 2**62)  # of times
_OPERATORS = ("$eq", "$ne", "$in", "$nin", *_BOUNDS)


def compile_filter(
    attributes: Attributes, conditions: Any, field: str = "filter", depth: int = 1
) -> _native.Filter:
    if not isinstance(conditions, _MAPPINGS):
        raise unexpected(field, 'conditions such as {"brand": "Acme"}', conditions)
    if depth > MAX_FILTER_DEPTH:
        raise InputError(
            f"expected at most {MAX_FILTER_DEPTH} levels of $and and $or, got more", "filter"
        )
    parts = []
    for name, condition in conditions.items():
        path = f"{field}.{name}"
        if name in ("$and", "$or"):
            branches = as_list(condition, path, "a list of filters")
            if not branches:
                raise unexpected(path, "at least one filter", condition)
            compiled = [
                compile_filter(attributes, branch, f"{path}[{i}]", depth + 1)
                for i, branch in enumerate(branches)
            ]
            parts.append(
                _native.Filter.all_of(compiled)
                if name == "$and"
                else _native.Filter.any_of(compiled)
            )
        else:
            parts += _tests(attributes, attributes.column(name, path), condition, path)
    return parts[0] if len(parts) == 1 else _native.Filter.all_of(parts)


def compile_excluded(
    attributes: Attributes, excluded: Mapping[str, list[Any]]
) -> list[_native.Filter]:
    """Returns filters that pass the items which have none of these values."""
    field = "exclude_same"
    return [
        test
        for name, values in excluded.items()
        for test in _tests(attributes, attributes.column(name, field), {"$nin": values}, field)
    ]


def _tests(
    attributes: Attributes, column: Column, condition: Any, field: str
) -> list[_native.Filter]:
    is_plain = not isinstance(condition, _MAPPINGS)
    operations = {"$eq": condition} if is_plain else condition
    if not operations:
        raise unexpected(field, "a value or an operator", condition)
    tests = []
    bounds: dict[bool, list[float]] = {True: [], False: []}  # lower ones, and upper ones
    for operator, operand in operations.items():
        path = field if is_plain else f"{field}.{operator}"
        if operator not in _OPERATORS:
            raise unexpected(field, f"one of {' '.join(_OPERATORS)}", operator)
        if operator in _BOUNDS:
            if column.kind not in ("integer", "number") and not column.holds_times():
                problem = (
                    f"{operator} compares numbers and times, and {column.name} is {column.kind}"
                )
                raise attributes.refusal(problem, path)
            limit = _operand(column, operand, path)
            if column.kind == "text" and (limit := instant_of(limit)) is None:
                raise unexpected(
                    path, "a date or time such as 2024-01-31 or 2024-01-31T14:05:00Z", operand
                )
            bound = _nearest_inside(column, operator, limit)
            bounds[operator.startswith("$g")].append(bound)
            continue
        several = operator in ("$in", "$nin")
        values = as_list(operand, path, "a list of values") if several else [operand]
        given = [_operand(column, value, path) for value in values if value is not None]
        codes = [code for code in column.find(given) if code] + [0] * (len(given) < len(values))
        if column.holds_times():
            instants = (each for each in map(instant_of, given) if each is not None)
            codes += [code for instant in instants for code in column.codes_at(instant)]
        ranges = [(code, code + 1) for code in codes]
        tests.append(_native.Filter.holding(column.native, ranges, operator in ("$ne", "$nin")))
    if any(bounds.values()):  # as one range, so that the postings know how few items lie in it
        lowest, highest = _WIDEST[column.kind]
        within: Any = column.during if column.kind == "text" else column.between
        tests.append(within(max([lowest, *bounds[True]]), min([highest, *bounds[False]])))
    return tests


def _nearest_inside(column: Column, operator: str, limit: float) -> float:
    """Returns the first value of the column's type that passes."""
    upward, is_open = operator.startswith("$g"), not operator.endswith("e")
    if column.kind != "number":
        whole = math.ceil(limit) if upward else math.floor(limit)
        return whole + (is_open and whole == limit) * (1 if upward else -1)
    near = float(min(max(limit, -sys.float_info.max), sys.float_info.max))
    outside = is_open if near == limit else (near < limit) == upward
    return math.nextafter(near, math.inf if upward else -math.inf) if outside else near


def _operand(column: Column, value: Any, field: str) -> Any:
    given, value = value, plain_value(value)
    if column.name == "price":
        value = amount_of(value)
    if column.holds_text:
        if column.kind == "list" and not isinstance(value, bool):
            value = list_member(value) or value
        if isinstance(value, str):
            return composed(value).encode(errors="replace").decode()
        expected = "text"
    elif column.kind == "boolean":
        if isinstance(value, bool):
            return value
        expected = "true or false"
    else:
        is_number = isinstance(value, int | float | numbers.Real) and not isinstance(value, bool)
        if is_number and -math.inf < value < math.inf:
            return value
        expected = "a finite number"
    hint = "; $in takes a list" if isinstance(value, list) else ""
    raise InputError(f"expected {expected}, got {shown(given)}{hint}", field)
