"""A Ray Serve application for each shard."""

import asyncio
import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xxhash

from index_builder._runtime import ray_cluster
from offerset import OffersetError
from offerset._search import Snapshot
from offerset._serving import OpenIndex, SearchScope
from offerset._shards import Operation
from offerset._store import current_version, read_generation

from ..settings import Settings

_AT_ONCE = 16  # requests in a replica


class ShardReplica:
    """Follows the folder and the log by itself. Errors return as values, so Ray logs none."""

    def __init__(self, index: Path, change_log: str | None, shard: int) -> None:
        scope = SearchScope(shard)
        self._index = OpenIndex(index, change_log, verify=True, follow=True, scope=scope)
        self._index.snapshot().warm()

    async def answer(self, origin: str, sequence: int, operation: Operation, argument: Any) -> Any:
        def work() -> Any:
            snapshot = self._index.snapshot_of(origin, sequence)
            assert isinstance(snapshot, Snapshot)
            return operation(snapshot, argument)

        return await _in_thread(work)

    async def prepare(self) -> Any:
        return await _in_thread(self._index.refresh)

    async def ping(self) -> None:
        return None


async def _in_thread(work: Any) -> Any:
    try:
        return await asyncio.to_thread(work)
    except OffersetError as error:
        return [error]


@contextmanager
def deployed(
    index: Path, settings: Settings, address: str, port: int
) -> Iterator[tuple[str, list[str]]]:
    """Yields the cluster's address and the applications' names, and removes them at the end."""
    index = index.absolute()
    shards = len(read_generation(index, current_version(index)).parts)
    # The same server gets the same names, so it takes over what it left if it was killed.
    own = xxhash.xxh3_64_hexdigest(f"{socket.gethostname()} {port} {index}".encode())[:8]
    names = [f"offerset-{own}-shard-{shard + 1}" for shard in range(shards)]
    with ray_cluster(address) as ray:
        from ray import serve

        logging.getLogger("ray.serve").setLevel(logging.ERROR)
        serve.start(proxy_location="Disabled")
        deployment = serve.deployment(
            ShardReplica,
            num_replicas=settings.shard_replicas,
            max_ongoing_requests=_AT_ONCE,
            ray_actor_options={"num_cpus": settings.shard_cpus},
            health_check_period_s=2,
            graceful_shutdown_wait_loop_s=0.2,
            logging_config={"enable_access_log": False, "log_level": "WARNING"},
        )
        wanted, cores = (
            shards * settings.shard_replicas * settings.shard_cpus,
            ray.cluster_resources(),
        )
        if address == "local" and wanted > cores["CPU"]:
            deployment = deployment.options(ray_actor_options={"num_cpus": 0})
        targets = [
            serve.RunTarget(
                deployment.bind(index, settings.log_address, n), name, route_prefix=None
            )
            for n, name in enumerate(names)
        ]
        try:
            try:
                serve.run_many(targets)
            except RuntimeError as error:
                reason = str(error).strip().splitlines()[-1]
                raise OffersetError(f"a shard did not start: {reason}") from None
            yield ray.get_runtime_context().gcs_address, names
        finally:
            for name in names:
                serve.delete(name, _blocking=False)
