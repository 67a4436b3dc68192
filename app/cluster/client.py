"""Asks the shards, and goes on without one that is down or late."""

import logging
import threading
import time
from contextlib import suppress
from typing import Any

from index_builder._runtime import join_ray
from offerset import IndexFileError, InputError, OffersetError
from offerset._shards import Operation, ShardQuery
from offerset._store import Generation

logger = logging.getLogger("offerset")

_SLOW_MODES = 30  # times the timeout, for `full` and `exact`
_OPENING_SECONDS = 600
_PROBE_REST = 0.25


class RayShards:
    def __init__(self, address: str, names: list[str], timeout_ms: float) -> None:
        join_ray(address)
        from ray import serve

        logging.getLogger("ray.serve").setLevel(logging.ERROR)
        self._handles = [serve.get_app_handle(name) for name in names]
        self._seconds = timeout_ms / 1e3
        self.down: set[int] = set()
        self._probing = [threading.Lock() for _ in names]

    def ask(
        self, origin: str, sequence: int, operation: Operation, arguments: dict[int, Any]
    ) -> dict[int, Any]:
        slow = any(isinstance(a, ShardQuery) and a.request.reads_widely for a in arguments.values())
        calls = {shard: (origin, sequence, operation, each) for shard, each in arguments.items()}
        answers = self._call("answer", calls, self._seconds * (_SLOW_MODES if slow else 1))
        for answer in answers.values():
            if isinstance(answer, list) and isinstance(answer[0], InputError):
                raise answer[0]
        return {shard: answer for shard, answer in answers.items() if not isinstance(answer, list)}

    def prepare(self, generation: Generation) -> None:
        if len(generation.parts) != len(self._handles):
            counts = f"{len(generation.parts)} shards, and {len(self._handles)} are deployed"
            raise IndexFileError(f"{generation.folder} has {counts}; restart the server")
        calls = dict.fromkeys(range(len(self._handles)), ())
        for answer in self._call("prepare", calls, _OPENING_SECONDS).values():
            if answer:
                raise answer[0]

    def _call(self, method: str, calls: dict[int, Any], seconds: float) -> dict[int, Any]:
        """One that fails early, as when its replica has died, is sent again to another."""
        deadline = time.monotonic() + seconds
        answers: dict[int, Any] = {}
        for _ in range(2):
            open_ = calls.keys() - answers.keys() - self.down if time.monotonic() < deadline else ()
            sent = {shard: self._send(shard, method, *calls[shard]) for shard in open_}
            for shard, response in sent.items():
                try:
                    answers[shard] = _result(response, deadline - time.monotonic())
                except OffersetError:
                    self._probe_soon(shard)
        return answers

    def _send(self, shard: int, method: str, *arguments: Any) -> Any:
        return getattr(self._handles[shard], method).remote(*arguments)

    def _probe_soon(self, shard: int) -> None:
        if self._probing[shard].acquire(blocking=False):
            threading.Thread(target=self._probe, args=(shard,), daemon=True).start()

    def _probe(self, shard: int) -> None:
        """While a shard fails this too, requests do not wait for it."""
        failures = 0
        while True:
            with suppress(OffersetError):
                _result(self._send(shard, "ping"), self._seconds)
                break
            if (failures := failures + 1) == 2:
                self.down.add(shard)
                logger.error("shard down", extra={"shard": shard + 1})
            time.sleep(_PROBE_REST)
        if shard in self.down:
            self.down.remove(shard)
            logger.info("shard up", extra={"shard": shard + 1})
        self._probing[shard].release()


def _result(response: Any, seconds: float) -> Any:
    try:
        return response.result(timeout_s=max(seconds, 1e-3))
    except Exception as error:  # Ray has many kinds, and each means no answer
        response.cancel()
        raise OffersetError(str(error)) from None
