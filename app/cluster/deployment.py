"""A Ray actor for each replica of each shard."""

import pickle
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from index_builder._runtime import ray_cluster
from offerset import OffersetError
from offerset._serving import ShardServer
from offerset._shards import search_shard
from offerset._store import current_version, read_generation

from ..settings import Settings

NAMESPACE = "offerset"
_PLACING_SECONDS = 300  # an autoscaler may have to start nodes
_AT_ONCE = 8  # calls in a replica, so that a slow one does not hold up the others


class Deployment(NamedTuple):
    address: str
    names: list[list[str]]  # by shard, then by replica


class ShardReplica:
    """Serves one shard, and follows the index folder and the change log by itself.

    Calls and answers are pickled here, which is quicker than Ray's serialisation. Our own errors
    are returned as answers.
    """

    def __init__(self, index: Path, change_log: str | None, shard: int) -> None:
        self._server = ShardServer(index, change_log, shard)

    def answer(self, call: bytes) -> bytes:
        origin, sequence, query = pickle.loads(call)
        try:
            return pickle.dumps(search_shard(self._server.snapshot_of(origin, sequence), query))
        except OffersetError as error:
            return pickle.dumps(error)

    def prepare(self) -> bytes:
        try:
            self._server.index.refresh()
        except OffersetError as error:
            return pickle.dumps(error)
        return pickle.dumps(None)


@contextmanager
def deployed(index: Path, settings: Settings, address: str) -> Iterator[Deployment]:
    """Starts an actor for each replica of each shard.

    The actors belong to this process, so Ray removes them however the process ends.
    """
    index, own, replicas = index.absolute(), secrets.token_hex(4), settings.shard_replicas
    shards = len(read_generation(index, current_version(index)).parts)
    names = [
        [f"{own}-shard-{shard + 1}-replica-{n + 1}" for n in range(replicas)]
        for shard in range(shards)
    ]
    with ray_cluster(address) as ray:
        fits = shards * replicas * settings.shard_cpus <= ray.cluster_resources().get("CPU", 0)
        cpus = 0 if address == "local" and not fits else settings.shard_cpus
        actor = ray.remote(
            num_cpus=cpus, max_concurrency=_AT_ONCE, max_restarts=-1, enable_task_events=False
        )(ShardReplica)
        actors = [
            actor.options(name=name, namespace=NAMESPACE, scheduling_strategy=place).remote(
                index, settings.log_address, shard
            )
            for shard, own_names in enumerate(names)
            for name, place in zip(own_names, _places(ray, replicas, cpus), strict=True)
        ]
        try:
            ray.get([each.prepare.remote() for each in actors])
        except ray.exceptions.RayError as error:
            reason = str(error).strip().splitlines()[-1]
            raise OffersetError(f"a shard did not start: {reason}") from None
        yield Deployment(ray.get_runtime_context().gcs_address, names)


def _places(ray: Any, replicas: int, cpus: float) -> list[Any]:
    """Returns a scheduling strategy for each replica of one shard.

    With enough nodes, no two replicas share a node, even after a restart.
    """
    from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

    if not cpus:
        return ["SPREAD"] * replicas
    nodes = sum(node["Alive"] and node["Resources"].get("CPU", 0) >= cpus for node in ray.nodes())
    strategy = "STRICT_SPREAD" if nodes >= replicas else "SPREAD"
    group = ray.util.placement_group([{"CPU": cpus}] * replicas, strategy)
    if not group.wait(_PLACING_SECONDS):
        raise OffersetError(
            f"the cluster has had no room for a shard's replicas for {_PLACING_SECONDS} s; add "
            "nodes, or lower shard_cpus or shard_replicas"
        )
    return [PlacementGroupSchedulingStrategy(group, place) for place in range(replicas)]
