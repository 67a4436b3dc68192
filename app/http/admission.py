"""Bounds the work that waits in a worker. What does not fit gets a 503 at once."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from starlette.exceptions import HTTPException
from starlette.requests import Request

from ..settings import Limits

_Result = TypeVar("_Result")
_THREADS = 4
_BODIES_AT_ONCE = 4  # of the largest size
_BODY_SECONDS = 60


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
        self.writes = Lane(1, limits.max_pending)

    async def read_body(self, request: Request) -> bytes:
        """The caller must `release` its size."""
        self._enter()
        limit, declared = self._limits.max_body_bytes, request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > limit:
            raise self._too_large(declared)
        parts, size = [], 0
        try:
            async with asyncio.timeout(_BODY_SECONDS):
                async for part in request.stream():
                    size, self._bytes = size + len(part), self._bytes + len(part)
                    if size > limit:
                        raise self._too_large("more")
                    # A small body always fits, so that large ones cannot shut all others out.
                    if self._bytes > _BODIES_AT_ONCE * limit and size > limit // 256:
                        raise _overloaded()
                    parts.append(part)
        except BaseException as error:
            self.release(size)
            if isinstance(error, TimeoutError):
                raise HTTPException(408, f"the body took over {_BODY_SECONDS} seconds") from None
            raise
        return b"".join(parts)

    def release(self, size: int) -> None:
        self._bytes -= size

    def _enter(self) -> None:
        """Requests that one turn of the event loop takes up have all waited for those before."""
        if self._this_turn >= self._limits.max_pending:
            raise _overloaded()
        if self._this_turn == 0:
            asyncio.get_running_loop().call_soon(setattr, self, "_this_turn", 0)
        self._this_turn += 1

    def _too_large(self, got: str) -> HTTPException:
        limit = self._limits.max_body_bytes
        return HTTPException(413, f"expected at most {limit} bytes (max_body_bytes), got {got}")
