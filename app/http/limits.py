"""Holds a request to the server's limits."""

from collections.abc import Sequence
from typing import Any

from offerset._model.errors import InputError

from ..settings import Limits
from .schemas import RecommendRequest


def require(limits: Limits, setting: str, got: int, what: str, field: str) -> None:
    if got > (most := getattr(limits, setting)):
        raise InputError(f"expected at most {most:,} {what} ({setting}), got {got:,}", field)


def check_id(limits: Limits, id_: object, field: str) -> None:
    if isinstance(id_, str):
        require(limits, "max_id_length", len(id_), "characters in an id", field)


def check_request(limits: Limits, request: RecommendRequest, dimension: int) -> None:
    if request.k > limits.max_k:
        raise InputError(f"expected at most {limits.max_k:,} (max_k), got more", "k")
    _check_list(limits, "max_history", request.history, "history")
    entries = len(request.history)
    if request.dislikes:
        _check_list(limits, "max_history", request.dislikes, "dislikes")
        entries += len(request.dislikes)
    numbers = entries * (dimension + request.k)
    require(limits, "max_request_numbers", numbers, "for entries × (dimension + k)", "history")
    for field in ("exclude", "only", "pinned", "attributes"):
        if values := getattr(request, field):
            _check_list(limits, "max_list", values, field)
    if request.attributes:
        request.attributes = list(dict.fromkeys(request.attributes))
    if request.filter:
        _check_filter(limits, request.filter)


def check_item(limits: Limits, item: Any, prefix: str) -> None:
    """What is not of the right form is left for the library to name."""
    if isinstance(item, dict):
        check_id(limits, item.get("id"), f"{prefix}id")
        if isinstance(attributes := item.get("attributes"), dict):
            for name, value in attributes.items():
                field = f"{prefix}attributes"
                require(limits, "max_id_length", len(name), "characters in a name", field)
                if isinstance(value, list):
                    require(limits, "max_list", len(value), "values", f"{field}.{name}")


def _check_list(limits: Limits, setting: str, values: Sequence[object], field: str) -> None:
    require(limits, setting, len(values), "entries", field)
    most = limits.max_id_length
    for place, value in enumerate(values):
        if type(value) is str and len(value) > most:
            check_id(limits, value, f"{field}[{place}]")


def _check_filter(limits: Limits, conditions: dict[str, Any]) -> None:
    level, depth, count, values = [conditions], 0, 0, 0
    while level:
        depth, below = depth + 1, []
        require(limits, "max_filter_depth", depth, "levels of $and and $or", "filter")
        for name, condition in (pair for each in level for pair in each.items()):
            count += 1
            if name in ("$and", "$or") and isinstance(condition, list):
                below += [branch for branch in condition if isinstance(branch, dict)]
                count += sum(not branch for branch in condition) - 1
            elif isinstance(condition, dict):
                values += sum(len(each) for each in condition.values() if isinstance(each, list))
        require(limits, "max_filter_conditions", count, "conditions", "filter")
        require(limits, "max_list", values, "listed values", "filter")
        level = below
