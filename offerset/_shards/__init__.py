"""The search over an index in shards.

Each shard returns its best candidates, and one greedy runs on their union. A `ShardedSnapshot` has
the methods of a `Snapshot`, so that callers need not know which kind they have.
"""

from .entries import ShardedRows
from .shard import ShardAnswer, ShardQuery, search_shard
from .snapshot import AnySnapshot, RemoteShards, ShardedSnapshot
from .union import CandidateUnion, records_of

__all__ = [
    "AnySnapshot",
    "CandidateUnion",
    "RemoteShards",
    "ShardAnswer",
    "ShardQuery",
    "ShardedRows",
    "ShardedSnapshot",
    "records_of",
    "search_shard",
]
