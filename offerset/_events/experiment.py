"""Which users get which kind of offer, and the kinds that are not our own."""

import re
from bisect import bisect_right
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import xxhash

from .._model import Entries, Offer, Request, finite, unexpected, unit_vectors
from .._search import ids_in_history, with_barred_values
from .._shards import AnySnapshot, ShardedRows

_ARM = re.compile(r"(offerset|mean|best_sellers)(:[\w-]{1,40})?")


class Experiment:
    def __init__(self, arms: Mapping[str, Any], name: str = "") -> None:
        """`arms` has each one's share. An arm is named by its kind, or as `kind:label`."""
        if not isinstance(arms, Mapping) or not arms:
            raise unexpected("arms", 'shares such as {"offerset": 1, "best_sellers": 1}', arms)
        for arm, share in arms.items():
            if not (isinstance(arm, str) and _ARM.fullmatch(arm)):
                raise unexpected("arms", "offerset, mean or best_sellers, or KIND:LABEL", arm)
            if finite(share, f"arms.{arm}") <= 0:
                raise unexpected(f"arms.{arm}", "a share above 0", share)
        # In the order of their names, so that the order in which they are written moves nobody.
        self._arms, self._seed = sorted(arms), xxhash.xxh3_64_intdigest(name.encode())
        shares = [arms[arm] / sum(arms.values()) for arm in self._arms]
        self._ends = list(accumulate(shares[:-1]))
        listed = ", ".join(f"{x} {share:.3g}" for x, share in zip(self._arms, shares, strict=True))
        # Other shares move users between arms, so their records are kept apart.
        self.title = f"{name} ({listed})" if name else listed

    def arm_of(self, user: str) -> str:
        point = xxhash.xxh3_64_intdigest(user.encode(), self._seed) / 2**64
        return self._arms[bisect_right(self._ends, point)]


def rival_offer(snapshot: AnySnapshot, request: Request, arm: str) -> Offer:
    """Under the same rules. Its figures are what our model expects of it, for the real history."""
    parts = [shard.part for shard in snapshot.shards]
    history, _, _ = ShardedRows(snapshot.shards).as_vectors(request.history, "history")
    own = [] if request.include_history else ids_in_history(request, parts)
    point = unit_vectors(history.embeddings.sum(axis=0, keepdims=True))[0]
    is_mean = arm.startswith("mean") and point.any()
    found = snapshot.recommend(
        with_barred_values(request, parts).replaced(
            history=Entries(point, False) if is_mean else Entries([], True),
            types=point if is_mean else None,  # so that no user model comes in between
            weights=None,
            exclude=[*(request.exclude or ()), *own],
            include_history=True,
            objective="conversion",
        )
    )
    if not found.ids:
        return found
    valuing = Request([], pinned=found.ids, k=len(found.ids), include_history=True)
    offer = snapshot.recommend(
        valuing.replaced(
            history=request.history,
            weights=request.weights,
            strict=request.strict,
            attributes=request.attributes,
        )
    )
    offer.candidates, offer.explain = found.candidates, found.explain
    offer.degraded, offer.took_ms = found.degraded, found.took_ms + offer.took_ms
    offer.unknown_ids = list(dict.fromkeys(offer.unknown_ids + found.unknown_ids))
    return offer
