"""Chooses an offer among the shards' candidates, by making a small catalog of them."""

import numpy as np
from msgspec.structs import replace

from .. import _native
from .._live import Overlay, blank_column
from .._model import Offer, Request, answer_of
from .._search import Snapshot, explained, joined_origins
from .._store import Arrays, Attribute, AttributeKind, Attributes, Generation, Level
from .shard import ShardAnswer


class CandidateUnion:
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
        self._attributes = Attributes(
            [blank_column(Attribute(*each), row) for each in kinds.items()]
        )

    def needed_attributes(self, request: Request) -> list[str]:
        """Those that the shards must send: to return, and to apply caps and prices."""
        names = [column.name for column in self._attributes.all]
        if request.attributes is None:
            return names
        asked = [self._attributes.column(name, "attributes").name for name in request.attributes]
        return [name for name in names if name in (*asked, *(request.max_per or ()), "price")]

    def choose(self, found: list[ShardAnswer], request: Request) -> Offer:
        columns = self._attributes.named(self.needed_attributes(request), "attributes")
        empty = self._empty.changed(self._empty.index, self._empty.rows, columns)
        items = {item.id: item for each in found for item in each.items}
        catalog = Overlay(empty, indexed=False).apply(empty, items.values(), {})
        # The shards have applied the rules on single items. Those on the whole offer remain.
        remaining = request.replaced(
            pinned=[id_ for id_ in request.pinned or () if id_ in items] or None,
            mode="exact",
            include_history=True,
            budget_ms=None,
            exclude=None,
            strict=False,
            filter=None,
            only=None,
            dislikes=None,
            explain=False,
        )
        offer = catalog.recommend(remaining)
        offer.candidates = sum(each.scored for each in found)
        offer.degraded = any(each.degraded for each in found)
        if request.explain:
            origins = joined_origins(each.origins for each in found if each.origins)
            offer.explain = explained(origins, offer.ids)
        if offer.submodular:
            offer.submodular = all(each.submodular for each in found)
        if found:
            stages = zip(*(each.stage_seconds for each in found), strict=True)
            answer_of(offer).seconds = [sum(seconds) for seconds in stages]
        return offer
