"""Bounds the work that waits in a worker. What does not fit gets a 503 at once."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope

from ..settings import Limits

_Result = TypeVar("_Result")
_THREADS = 4
_WRITERS = 32  # most of them wait for the commit that they share
ADMITTED = "offerset.admitted"  # a key of the scope
_BODIES_AT_ONCE = 4  # of the largest size


def _overloaded() -> HTTPException:
    return HTTPException(503, "the server is overloaded; try again shortly", {"Retry-After": "1"})


class Lane:
    """Threads, with a queue of limited length. Only the event loop calls `run`."""

    def __init__(self, threads: int, most: int) -> None:
        self._pool, self._room = ThreadPoolExecutor(threads, "offerset"), most

    async def run(self, work: Callable[..., _Result], *arguments: Any) -> _Result:
        if self._room == 0:
            raise _overloaded()
        self._room -= 1
        try:
            run, context = asyncio.get_running_loop().run_in_executor, copy_context()
            return await run(self._pool, partial(context.run, work, *arguments))
        finally:
            self._room += 1


class Admission:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._bytes = self._this_turn = 0
        # Apart, so that small requests never queue behind large ones, nor either behind the disk.
        self.small = Lane(_THREADS, limits.max_pending)
        self.large = Lane(_THREADS, max(1, limits.max_pending // 4))
        self.writes, self.events = (Lane(_WRITERS, limits.max_pending) for _ in range(2))

    async def read_body(self, scope: Scope, receive: Receive) -> bytes:
        """The caller must `release` its size."""
        if not self._admits(scope):
            raise _overloaded()
        limit, size = self._limits.max_body_bytes, 0
        for name, declared in scope["headers"]:
            if name == b"content-length" and int(declared) > limit:
                raise self._too_large(declared.decode())
        parts: list[bytes] = []
        try:
            while True:
                message = await receive()
                if message["type"] == "http.disconnect":
                    raise ClientDisconnect
                parts.append(message.get("body", b""))
                size, self._bytes = size + len(parts[-1]), self._bytes + len(parts[-1])
                if size > limit:
                    raise self._too_large("more")
                if not message.get("more_body"):
                    return b"".join(parts)
                # A small body always fits, so that large ones cannot shut all others out.
                if self._bytes > _BODIES_AT_ONCE * limit and size > limit // 256:
                    raise _overloaded()
        except BaseException:
            self.release(size)
            raise

    def release(self, size: int) -> None:
        self._bytes -= size

    def _admits(self, scope: Scope) -> bool:
        """Requests that one turn of the event loop takes up have all waited for those before."""
        if ADMITTED not in scope:
            scope[ADMITTED] = self._this_turn < self._limits.max_pending
            if self._this_turn == 0:
                asyncio.get_running_loop().call_soon(setattr, self, "_this_turn", 0)
            self._this_turn += 1
        return bool(scope[ADMITTED])

    def _too_large(self, got: str) -> HTTPException:
        limit = self._limits.max_body_bytes
        return HTTPException(413, f"expected at most {limit} bytes (max_body_bytes), got {got}")
