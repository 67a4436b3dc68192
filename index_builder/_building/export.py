"""An index's catalog, with its live changes, a shard at a time."""

from collections.abc import Iterator
from pathlib import Path

from offerset._live import open_log, recover
from offerset._store import current_version, open_generation

from .._catalog import Catalog
from .joining import held_out_of
from .stored import stored_catalog


def exported(path: Path, change_log: str | None) -> Iterator[Catalog]:
    """As of one moment. It takes no lock, so the index can be served, changed and compacted."""
    current_version(path)
    log = open_log(path := path.resolve(), change_log)
    recover(path, log)
    generation = open_generation(path, verify=True)
    sequence = log.head(generation.lineage)
    for shard in range(len(generation.parts)):
        catalog = stored_catalog(generation, log, shard, sequence)
        if generation.shards:  # a shard knows only its own part of each history
            catalog.histories = held_out_of(generation.arrays) or None
        yield catalog
