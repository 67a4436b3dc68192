"""Turns `exclude_same` into the values that an offered item may not have."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .. import _native
from .._model import Request, unit_vectors
from .._store import Attributes
from .entries import EntryResolver
from .rows import IdTable


class Part(NamedTuple):
    """Of a shard, or of the whole of an index that has none."""

    native: _native.Index
    ids: IdTable
    entries: EntryResolver
    attributes: Attributes


def with_barred_values(request: Request, parts: Sequence[Part]) -> Request:
    barred: dict[str, dict[Any, None]] = {name: {} for name in request.exclude_same or ()}
    for part in parts:
        rows = _rows_of_history(request, part)
        for name, values in barred.items():
            for cell in part.attributes.column(name, "exclude_same").take(rows):
                values.update(dict.fromkeys(cell if isinstance(cell, list) else [cell]))
    given = {name: [x for x in values if x not in (None, "")] for name, values in barred.items()}
    return request.replaced(exclude_same=None, barred={n: own for n, own in given.items() if own})


def ids_in_history(request: Request, parts: Sequence[Part]) -> list[str]:
    return [id_ for part in parts for id_ in part.ids.texts(_rows_of_history(request, part))]


def _rows_of_history(request: Request, part: Part) -> list[int]:
    rows, embeddings, _ = part.entries.resolve(request.history, "history")
    unit, invalid = unit_vectors(embeddings)
    if len(unit) and not invalid:  # the search names an invalid one
        equal = [row for row in part.native.rows_equal_to(unit) if row >= 0]
        rows = [*(rows or ()), *part.ids.find(part.ids.texts(equal))]  # those rows may be old ones
    return [row for row in rows or () if row >= 0]
