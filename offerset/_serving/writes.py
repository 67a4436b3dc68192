"""Puts, patches and deletes: each is checked against the latest catalog, under the log's lock."""

from collections.abc import Mapping
from typing import Any

from .._model.errors import InputError, UnknownItemError, shown
from .._shards.snapshot import AnySnapshot
from .._store.changes import Delete, Patch, Put
from . import items
from .open_index import Follower


def get(snapshot: AnySnapshot, id_: str) -> dict[str, Any]:
    return items.as_item(_item(snapshot, id_), list(snapshot.shape().kinds))


def put(follower: Follower, given: Any) -> None:
    follower.keep_step()  # a new build may have another dimension
    dimension = follower.replica.generation.manifest.dimension
    puts = items.read_puts(given, dimension)

    def prepare(snapshot: AnySnapshot) -> list[Put]:
        unset = [each for each in puts if each.prior is None]
        for each, prior in zip(unset, snapshot.priors([each.id for each in unset]), strict=True):
            each.prior = snapshot.generation.median_prior if prior is None else prior
        shape = snapshot.shape()
        for place, each in enumerate(puts):
            try:
                shape.fit(each)
            except InputError as error:
                raise InputError(error.message, f"items[{place}].{error.field}") from None
        return puts

    follower.write(prepare)


def patch(follower: Follower, id_: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    change = items.read_patch(id_, fields)

    def prepare(snapshot: AnySnapshot) -> list[Patch]:
        _item(snapshot, id_)
        snapshot.shape().fit(change)
        return [] if change == Patch(id_, None, None, {}) else [change]

    return get(follower.write(prepare), id_)


def delete(follower: Follower, id_: str) -> None:
    follower.write(lambda snapshot: [Delete(_item(snapshot, id_).id)])


def _item(snapshot: AnySnapshot, id_: str) -> Put:
    found = snapshot.item(id_)
    if found is None:
        raise UnknownItemError(f"{shown(id_)} is not in the catalog", "id")
    return found
