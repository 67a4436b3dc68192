"""Looks a request up in a snapshot, and makes its query."""

from collections.abc import Sequence
from typing import Any

from .. import _native
from .._model import Query, Request, ResolvedHistory, unit_vectors
from .._search import find_rows, unit_entries, unknown_ids
from .._shards import AnySnapshot

# Of a user's stored items, only so many of the latest have a weight. A user model does the same.
WEIGHTED_ENTRIES = 100


def resolve(
    snapshot: AnySnapshot,
    request: Request,
    stored_ids: Sequence[str] = (),
    seen_ids: Sequence[str] = (),
) -> tuple[Query, dict[str, list[str]]]:
    """Returns the query, and the unknown ids of each field that has any.

    `stored_ids` come before the request's own history. `seen_ids` are no entries, but are left out
    of the offer as the history's items are.
    """
    entries = snapshot.entries
    rows, embeddings, missing = entries.resolve(request.history, "history")
    unknown = {"history": missing} if missing else {}
    weights = request.weights
    if stored_ids:
        stored = find_rows(entries.ids, stored_ids, "user")
        rows = stored + ([_native.EMBEDDING] * len(embeddings) if rows is None else rows)
        if missing := unknown_ids(stored_ids, stored):
            unknown = {"user": missing} | unknown
        older = len(stored) - WEIGHTED_ENTRIES
        if older > 0 and snapshot.shards[0].history_vectors is None:
            weights = [0.0] * older + [1.0] * (len(rows) - older)
    history = ResolvedHistory(rows, embeddings, weights)
    excluded: Sequence[str] = request.exclude or ()
    if seen_ids and not request.include_history:
        excluded = [*excluded, *seen_ids]
    if not request.rules:
        return Query(request, history, excluded, stored_ids), unknown

    dislikes = None
    if request.dislikes is not None:
        disliked, given, missing = entries.resolve(request.dislikes, "dislikes")
        dislikes, _ = unit_entries(disliked, given, snapshot.vectors, "dislikes")
        excluded = [*excluded, *entries.ids.texts([row for row in disliked or () if row >= 0])]
        unknown |= {"dislikes": missing} if missing else {}
    values = _values_in(snapshot, history, request.exclude_same) if request.exclude_same else None
    return Query(request, history, excluded, stored_ids, dislikes, values), unknown


def _values_in(
    snapshot: AnySnapshot, history: ResolvedHistory, names: list[str]
) -> dict[str, list[Any]]:
    """Returns the values that the history's items have for these attributes."""
    shards, found = snapshot.shards, {name: dict[Any, None]() for name in names}
    unit, invalid = unit_vectors(history.embeddings)
    for number, shard in enumerate(shards):
        places = (divmod(row, len(shards)) for row in history.rows or () if row >= 0)
        rows = [row for row, owner in places if owner == number]
        if len(unit) and not invalid:  # the search names an invalid embedding
            ids, equal = shard.rows.ids, shard.index.rows_equal_to(unit)
            # A change may have replaced an equal row, so its id is looked up again.
            current = ids.find(ids.texts([row for row in equal if row >= 0]))
            rows += [row for row in current if row >= 0]
        for name, values in found.items():
            for cell in shard.attributes.column(name, "exclude_same").take(rows):
                values.update(dict.fromkeys(cell if isinstance(cell, list) else [cell]))
    given = {name: [x for x in values if x not in (None, "")] for name, values in found.items()}
    return {name: values for name, values in given.items() if values}
