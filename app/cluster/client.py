"""Asks the shards, all at once, and goes on without one that is down or late."""

import itertools
import logging
import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from index_builder._runtime import join_ray
from offerset import IndexFileError, InputError, OffersetError
from offerset._model import Query, Request, ResolvedHistory
from offerset._shards import ShardAnswer, ShardQuery
from offerset._store import Generation

from .deployment import NAMESPACE, Deployment

logger = logging.getLogger("offerset")

_SLOW_MODES = 30  # times the timeout, for `full` and `exact`
_OPENING_SECONDS = 600
_PROBE_REST = 0.25
_PROBE = ShardQuery(Query(Request([], k=1), ResolvedHistory([], np.empty((0, 0)))), None, [])


@dataclass(eq=False)
class _Replica:
    actor: Any
    shard: int
    number: int
    is_down: bool = False  # it failed a call and then two probes, so no request waits for it
    probing: threading.Lock = field(default_factory=threading.Lock)  # held while it is in doubt


class RayShards:
    def __init__(self, deployment: Deployment, timeout_ms: float) -> None:
        self._ray = join_ray(deployment.address)
        self._replicas = [
            [
                _Replica(self._ray.get_actor(name, NAMESPACE), shard, n)
                for n, name in enumerate(names)
            ]
            for shard, names in enumerate(deployment.names)
        ]
        self._seconds, self._turns = timeout_ms / 1e3, itertools.count()
        self._latest = ("", 0)  # the build and the change that requests ask for
        self.on_failure: Callable[[], None] = lambda: None  # for a counter

    @property
    def down(self) -> set[int]:
        return {n for n, own in enumerate(self._replicas) if all(each.is_down for each in own)}

    def ask(self, origin: str, sequence: int, queries: list[ShardQuery]) -> list[ShardAnswer]:
        """Asks a replica of each shard, and another if that fails or takes half of the time."""
        self._latest, turn = (origin, sequence), next(self._turns)
        seconds = self._seconds * (_SLOW_MODES if queries[0].query.request.reads_widely else 1)
        calls = {n: pickle.dumps((origin, sequence, query)) for n, query in enumerate(queries)}
        untried = {shard: self._in_order(shard, turn) for shard in calls}
        answers: dict[int, Any] = {}
        waiting: dict[Any, _Replica] = {}

        def send(shard: int) -> None:
            if untried[shard] and shard not in answers:
                replica = untried[shard].pop(0)
                waiting[replica.actor.answer.remote(calls[shard])] = replica

        started = time.monotonic()
        for deadline in (started + seconds / 2, started + seconds):
            for shard in calls:
                send(shard)
            while (
                waiting and len(answers) < len(calls) and (left := deadline - time.monotonic()) > 0
            ):
                for call, answer in self._arrived(list(waiting), left).items():
                    replica = waiting.pop(call)
                    if isinstance(answer, InputError):
                        raise answer
                    if isinstance(answer, Exception):
                        self._doubt(replica, answer)
                        send(replica.shard)
                    else:
                        answers[replica.shard] = answer
        for replica in waiting.values():
            self._doubt(replica, TimeoutError(f"no answer in {time.monotonic() - started:.3f} s"))
        return [answers[shard] for shard in sorted(answers)]

    def prepare(self, generation: Generation) -> None:
        if len(generation.parts) != len(self._replicas):
            counts = f"{len(generation.parts)} shards, and {len(self._replicas)} are deployed"
            raise IndexFileError(f"{generation.folder} has {counts}; restart the server")
        self._latest = (generation.origin, 0)
        running = [each for own in self._replicas for each in own if not each.is_down]
        calls = [each.actor.prepare.remote() for each in running]
        for call in calls:
            if isinstance(answer := self._result(call, _OPENING_SECONDS), OffersetError):
                raise answer

    def _in_order(self, shard: int, turn: int) -> list[_Replica]:
        """Returns a shard's replicas in the order to ask. They take turns, doubtful ones last."""
        own = self._replicas[shard]
        first = turn % len(own)
        running = [each for each in own[first:] + own[:first] if not each.is_down]
        return sorted(running, key=lambda each: each.probing.locked())

    def _arrived(self, calls: list[Any], seconds: float) -> dict[Any, Any]:
        """Waits for one answer or error, until the time runs out. Returns all that come soon."""
        try:
            replies = self._ray.get(calls, timeout=min(seconds, 0.02))
            return dict(zip(calls, map(pickle.loads, replies), strict=True))
        except self._ray.exceptions.RayError:
            done, _ = self._ray.wait(calls, timeout=max(0, seconds - 0.02))
            return {call: self._result(call, seconds) for call in done}

    def _result(self, call: Any, seconds: float) -> Any:
        try:
            return pickle.loads(self._ray.get(call, timeout=seconds))
        except self._ray.exceptions.RayError as error:
            return ConnectionError(str(error).strip().splitlines()[-1])

    def _doubt(self, replica: _Replica, error: Exception) -> None:
        self.on_failure()
        if replica.probing.acquire(blocking=False):
            _log(logger.warning, "shard failed", replica, reason=str(error))
            threading.Thread(target=self._probe, args=(replica,), daemon=True).start()

    def _probe(self, replica: _Replica) -> None:
        """Repeats a real query until it is answered, since a replica may run and yet fail."""
        for failures in itertools.count(1):
            call = replica.actor.answer.remote(pickle.dumps((*self._latest, _PROBE)))
            if not isinstance(answer := self._result(call, self._seconds), Exception):
                break
            if failures == 2:
                replica.is_down = True
                _log(logger.error, "shard down", replica, reason=str(answer))
            time.sleep(_PROBE_REST)
        if replica.is_down:
            replica.is_down = False
            _log(logger.info, "shard up", replica)
        replica.probing.release()


def _log(write: Callable[..., None], message: str, replica: _Replica, **more: str) -> None:
    write(message, extra={"shard": replica.shard + 1, "replica": replica.number + 1, **more})
