"""uvicorn's fast HTTP parser, with the limits on a request's head and arrival that it lacks."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_LONGEST_HEAD = 1 << 16
_ARRIVAL_SECONDS = 60


class BoundedProtocol(HttpToolsProtocol):
    _head = 0  # bytes that have come since a head or a part of a body last ended
    _is_whole = False
    _timer: asyncio.TimerHandle | None = None

    def data_received(self, data: bytes) -> None:
        self._head += len(data)
        self._is_whole = False
        super().data_received(data)
        if self._is_whole or self.transport.is_closing():
            return
        if self._head > _LONGEST_HEAD:
            self.send_400_response("The request's head is too large.")
        elif self._timer is None:
            self._timer = self.loop.call_later(_ARRIVAL_SECONDS, self.transport.abort)

    def on_headers_complete(self) -> None:
        self._head = 0
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._head = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._arrived()
        super().on_message_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._arrived()
        super().connection_lost(exc)

    def _arrived(self) -> None:
        self._is_whole = True
        if self._timer:
            self._timer.cancel()
            self._timer = None
