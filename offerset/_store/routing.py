"""Which shard an id belongs to."""

from collections.abc import Iterable

import xxhash


def shard_of(id_: str, shards: int) -> int:
    """Returns an id's shard, by a hash that is part of the index format.

    The seed keeps the hash independent of an item's draw of cells.
    """
    return xxhash.xxh3_64_intdigest(id_.encode(errors="replace"), 1) % shards


def by_shard(ids: Iterable[str], shards: int) -> list[list[str]]:
    groups: list[list[str]] = [[] for _ in range(shards)]
    for id_ in ids:
        groups[shard_of(id_, shards)].append(id_)
    return groups
