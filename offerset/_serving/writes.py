"""Puts, patches and deletes: each is checked against the latest catalog, under the log's lock."""

from collections.abc import Mapping
from typing import Any

from .._model import InputError, UnknownItemError, shown
from .._shards import AnySnapshot
from .._store import Delete, Patch, Put
from .items import as_item, read_patch, read_puts
from .open_index import OpenIndex


def get_item(snapshot: AnySnapshot, id_: str) -> dict[str, Any]:
    return as_item(_item(snapshot, id_), list(snapshot.schema().kinds))


def put_items(index: OpenIndex, given: Any) -> None:
    index.leave_replaced_build()  # a new build may have another dimension
    dimension = index.replica.generation.manifest.dimension
    puts = read_puts(given, dimension)

    def prepare(snapshot: AnySnapshot) -> list[Put]:
        unset = [each for each in puts if each.prior is None]
        for each, prior in zip(unset, snapshot.priors([each.id for each in unset]), strict=True):
            each.prior = snapshot.generation.median_prior if prior is None else prior
        schema = snapshot.schema()
        for position, each in enumerate(puts):
            try:
                schema.fit(each)
            except InputError as error:
                raise InputError(error.message, f"items[{position}].{error.field}") from None
        return puts

    index.write(prepare)


def patch_item(index: OpenIndex, id_: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    change = read_patch(id_, fields)

    def prepare(snapshot: AnySnapshot) -> list[Patch]:
        _item(snapshot, id_)
        snapshot.schema().fit(change)
        return [] if change == Patch(id_, None, None, {}) else [change]

    return get_item(index.write(prepare), id_)


def delete_item(index: OpenIndex, id_: str) -> None:
    index.write(lambda snapshot: [Delete(_item(snapshot, id_).id)])


def _item(snapshot: AnySnapshot, id_: str) -> Put:
    found = snapshot.item(id_)
    if found is None:
        raise UnknownItemError(f"{shown(id_)} is not in the catalog", "id")
    return found
