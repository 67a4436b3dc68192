"""Answers a small, valid POST /recommend without a task or ASGI, which cost more than the search.

Any other request, and any that fails, goes the usual way, so it gets the same reply as without
this. The requests of one turn of the event loop are all parsed, then all searched, and then all
written. That keeps each step's code in the processor's caches. It delays none of them, since the
loop sends its replies only at the end of a turn.
"""

import asyncio
from collections.abc import Callable
from functools import lru_cache
from time import perf_counter
from types import SimpleNamespace
from typing import Any, Protocol

import httptools
from msgspec import Struct

from ..monitoring import RequestLog
from .admission import ADMITTED
from .offers import PARSED, OfferService
from .worker import Worker

_LONGEST_HEAD, _HEADS_KEPT = 4096, 512


class Connection(Protocol):
    held: bytes

    def answer(self, request_id: bytes, reply: bytes) -> None: ...
    def hand_over(self, notes: dict[str, Any] | None = None) -> None: ...


class _Call(Struct):
    connection: Connection
    data: bytes
    given_id: bytes | None
    value: Any  # the body, then the request, then the offer
    seconds: float = 0.0


class DirectLane:
    def __init__(
        self,
        worker: Worker,
        offers: OfferService,
        log: RequestLog | None,
        may_read: Callable[[bytes], bool],
        id_for: Callable[[bytes | None], bytes],
    ) -> None:
        self._offers, self._log, self._may_read, self._id_for = offers, log, may_read, id_for
        self._metrics, self._most = worker.metrics, worker.settings.max_pending
        self._calls: list[_Call] = []
        prefixes = {b"", worker.settings.root_path.encode()}
        self.first_lines = tuple(b"POST %b/recommend HTTP/1.1\r\n" % each for each in prefixes)
        self._unusual = {b"expect", b"transfer-encoding"}
        if worker.settings.cors_origins:
            self._unusual.add(b"origin")
        self._head = lru_cache(_HEADS_KEPT)(self._read_head)  # a client's heads are much alike

    def take(self, connection: Connection, data: bytes) -> None:
        """`data` is what has arrived of a request. The connection holds it until it is answered."""
        head, gap, body = data.partition(b"\r\n\r\n")
        known = self._head(head) if gap and len(head) <= _LONGEST_HEAD else None
        if known is None or len(body) > known[0]:
            connection.hand_over()
        elif len(body) == known[0]:
            if len(self._calls) >= self._most:
                return connection.hand_over({ADMITTED: False})
            if not self._calls:
                asyncio.get_running_loop().call_soon(self._answer_all)
            self._calls.append(_Call(connection, data, known[1], body))
        return None

    def _read_head(self, head: bytes) -> tuple[int, bytes | None] | None:
        """The body's length and the client's id for the request. None if anything is unusual."""
        pairs: list[tuple[bytes, bytes]] = []
        parser = httptools.HttpRequestParser(SimpleNamespace(on_header=lambda *x: pairs.append(x)))
        try:
            parser.feed_data(head + b"\r\n\r\n")
        except httptools.HttpParserUpgrade:
            pass  # it is declined by answering
        except httptools.HttpParserError:
            return None
        fields = {name.lower(): value.rstrip(b" \t") for name, value in pairs}
        length = int(fields.get(b"content-length", 0))
        is_usual = (
            len(fields) == len(pairs) == head.count(b"\n")
            and 0 < length <= self._offers.most_at_once
            and not fields.keys() & self._unusual
            and b"close" not in fields.get(b"connection", b"").lower()
            and self._may_read(fields.get(b"authorization", b""))
        )
        return (length, fields.get(b"x-request-id")) if is_usual else None

    def _answer_all(self) -> None:
        # More data, or the connection's end, has sent the others the usual way.
        calls = [call for call in self._calls if call.connection.held is call.data]
        self._calls, offers, light = [], self._offers, []
        for call in _advanced(calls, offers.read):
            self._metrics.parse(call.seconds)
            if offers.lane_for(call.value):
                call.connection.hand_over({ADMITTED: True, PARSED: call.value})
            else:
                light.append(call)
        for call in _advanced(_advanced(light, offers.offer_for), offers.reply_with):
            request_id = self._id_for(call.given_id)
            call.connection.answer(request_id, call.value)
            self._metrics.request("/recommend", call.seconds)
            if self._log:
                self._log.add(request_id.decode(), "POST", "/recommend", 200, call.seconds)


def _advanced(calls: list[_Call], step: Callable[[Any], Any]) -> list[_Call]:
    """The calls whose value this step has replaced. The others go the usual way."""
    done, started = [], perf_counter()
    for call in calls:
        try:
            call.value = step(call.value)
        except Exception:
            call.connection.hand_over()
        else:
            done.append(call)
        now = perf_counter()
        call.seconds, started = call.seconds + now - started, now
    return done
