"""Chooses an offer among the shards' candidates, by making a small catalog of them."""

from typing import Any

import numpy as np
from msgspec.structs import replace

from .. import _native
from .._live.columns import blank_column
from .._live.overlay import Overlay
from .._model.offer import Offer
from .._search.snapshot import Snapshot
from .._store.attributes import Attributes
from .._store.generation import Arrays, Generation
from .._store.manifest import Attribute, AttributeKind, Level
from .shard import Found


class Union:
    def __init__(self, generation: Generation, kinds: dict[str, AttributeKind]) -> None:
        dimension = generation.manifest.dimension
        codes = np.zeros((1, _native.code_stride(dimension)), np.uint8)
        # A generation needs a row. This one is not available, and its id is no item's.
        arrays: Arrays = {
            "vectors": np.zeros((1, dimension), np.float32),
            "codes": codes,
            "by_prior": np.empty(0, np.uint32),
            "tree.codes": codes[:0],
            "tree.children": np.zeros(1, np.uint32),
            "ids.starts": np.zeros(2, np.uint64),
            "ids.bytes": np.empty(0, np.uint8),
            "ids.slots": np.full(3, 2**32 - 1, np.uint32),
            "prices": np.zeros(1),
            "price_keys": np.zeros(1, np.float32),
            "tree.price_keys": np.empty(0, np.float32),
        }
        levels = [Level("whole", 0, 1, None, [])]
        manifest = replace(generation.manifest, items=1, available=0, levels=levels, attributes=[])
        self._empty = Snapshot.of(Generation(generation.folder, manifest, arrays))
        row = np.zeros(1, np.uint32)
        self._columns = {name: blank_column(Attribute(name, k), row) for name, k in kinds.items()}

    def choose(self, found: list[Found], attributes: list[str], fields: dict[str, Any]) -> Offer:
        """`fields` hold only the rules that concern the whole offer. Shards applied the others."""
        empty = self._empty
        columns = Attributes([self._columns[name] for name in attributes])
        empty = empty.changed(empty.index, empty.rows, columns)
        items = {item.id: item for each in found for item in each.items}
        catalog = Overlay(empty, linked=False).apply(empty, items.values(), {})
        pinned = [id_ for id_ in fields.get("pinned") or () if id_ in items] or None
        own: dict[str, Any] = {"pinned": pinned, "mode": "exact", "include_history": True}
        offer = catalog.recommend(**fields | own)
        offer.candidates = sum(each.scored for each in found)
        offer.degraded = any(each.degraded for each in found)
        if offer.submodular:
            offer.submodular = all(each.submodular for each in found)
        stages = zip(*(each.stage_seconds for each in found), strict=True)
        offer._other_seconds = [sum(seconds) for seconds in stages]
        return offer
