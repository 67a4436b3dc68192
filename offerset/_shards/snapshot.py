"""All shards at one moment, with the methods of one snapshot."""

import inspect
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain
from typing import Any, Protocol

from .._model.offer import Offer
from .._search.snapshot import Snapshot
from .._store.changes import Put
from .._store.generation import Generation
from .._store.routing import by_shard, shard_of
from .._store.schema import Shape
from .fan_out import Ask, ShardedRequest
from .shard import Operation
from .union import Union

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(Snapshot.recommend).parameters.items()
    if name not in ("self", "listing")
}


class Remote(Protocol):
    """Shards in other processes. They answer from this build, and know the log to this place."""

    down: set[int]

    def ask(
        self, origin: str, place: int, operation: Operation, arguments: dict[int, Any]
    ) -> dict[int, Any]: ...

    def prepare(self, generation: Generation) -> None:
        """Returns once they have it open, and raises if one refuses it."""


class ShardedSnapshot:
    """With `remote`, its own shards serve only to read and to change single items."""

    def __init__(
        self, generation: Generation, shards: list[Snapshot], place: int, remote: Remote | None
    ) -> None:
        self.generation, self._shards, self._remote = generation, shards, remote
        self.is_remote = remote is not None
        self._ask: Ask = (
            partial(remote.ask, generation.origin, place) if remote else partial(_in_turn, shards)
        )

    @cached_property
    def _union(self) -> Union:
        return Union(self.generation, self.shape().kinds)

    def recommend(self, *given: Any, **named: Any) -> Offer:
        fields = _DEFAULTS | dict(zip(_DEFAULTS, given, strict=False)) | named
        request = ShardedRequest(self._shards, self._union, self._ask, not self.is_remote)
        return request.answer(fields)

    def sample(self, u: Any, repetition: Any) -> list[str]:
        if isinstance(u, str | int) and (item := self.item(str(u))):
            u = memoryview(item.embedding).cast("f").tolist()
        return [id_ for shard in self._shards for id_ in shard.sample(u, repetition)]

    def counts(self) -> tuple[int, int]:
        items, available = zip(*(shard.counts() for shard in self._shards), strict=True)
        return sum(items), sum(available)

    def shape(self) -> Shape:
        return self._shards[0].shape()

    def item(self, id_: str) -> Put | None:
        return self._shards[shard_of(id_, len(self._shards))].item(id_)

    def priors(self, ids: list[str]) -> list[float | None]:
        found: dict[str, float | None] = {}
        for shard, own in zip(self._shards, by_shard(ids, len(self._shards)), strict=True):
            found.update(zip(own, shard.priors(own), strict=True))
        return [found[id_] for id_ in ids]

    def texts(self, attribute: str | None) -> Iterator[list[str]]:
        return chain.from_iterable(shard.texts(attribute) for shard in self._shards)

    def warm(self) -> None:
        if self._remote:
            self._remote.prepare(self.generation)
        else:
            for shard in self._shards:
                shard.warm()


AnySnapshot = Snapshot | ShardedSnapshot


def _in_turn(
    shards: list[Snapshot], operation: Operation, arguments: dict[int, Any]
) -> dict[int, Any]:
    return {shard: operation(shards[shard], argument) for shard, argument in arguments.items()}
