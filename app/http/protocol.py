"""uvicorn's fast HTTP parser, with the limits that it lacks and a direct way for usual requests."""

import asyncio
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from .gate import Gate

_LONGEST_HEAD = 1 << 16
_ARRIVAL_SECONDS = 60
_REPLY = (
    b"HTTP/1.1 200 OK\r\n%bcontent-length: %d\r\ncontent-type: application/json\r\n"
    b"x-request-id: %b\r\n\r\n%b"
)


class BoundedProtocol(HttpToolsProtocol):
    """Bounds the size of a request's head, and the time until a request has arrived."""

    _head = 0  # bytes that have come since a head or a part of a body last ended
    _is_whole = False
    _timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # uvicorn starts this only after a reply, so a client that never sends would stay for good.
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    def data_received(self, data: bytes) -> None:
        self._head += len(data)
        self._is_whole = False
        self._unset_keepalive_if_required()
        self._feed(data)
        if self._is_whole or self.transport.is_closing():
            return
        if self._head > _LONGEST_HEAD:
            self.send_400_response("The request's head is too large.")
        elif self._timer is None:
            self._timer = self.loop.call_later(_ARRIVAL_SECONDS, self.transport.abort)

    def _feed(self, data: bytes) -> None:
        """Declines an offer to switch protocols, such as Java's client makes by default.

        The parser takes what follows such a head for the other protocol, and so would lose the
        body. A new parser is given the request again, without the offer.
        """
        while data:
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                method, version = self.parser.get_method(), self.parser.get_http_version()
                if method == b"CONNECT":
                    return self.send_400_response("This server is no proxy.")
                lines = [b"%b %b HTTP/%b" % (method, self.url, version.encode())]
                lines += [b": ".join(pair) for pair in self.headers if pair[0] != b"upgrade"]
                data = b"\r\n".join([*lines, b"", data[upgrade.args[0] :]])
                self.parser, self._is_whole = httptools.HttpRequestParser(self), False
            except httptools.HttpParserError:
                self.logger.warning("Invalid HTTP request received.")
                return self.send_400_response("Invalid HTTP request received.")
        return None

    def on_headers_complete(self) -> None:
        self._head = 0
        if not self.parser.should_upgrade():
            self._begin()

    def on_body(self, body: bytes) -> None:
        self._head = 0
        self._take(body)

    def on_message_complete(self) -> None:
        self._arrived()
        if not self.parser.should_upgrade():
            self._end()

    def connection_lost(self, exc: Exception | None) -> None:
        self._arrived()
        self._unset_keepalive_if_required()
        super().connection_lost(exc)

    def _arrived(self) -> None:
        self._is_whole = True
        if self._timer:
            self._timer.cancel()
            self._timer = None

    _begin = HttpToolsProtocol.on_headers_complete
    _take = HttpToolsProtocol.on_body
    _end = HttpToolsProtocol.on_message_complete


class DirectProtocol(BoundedProtocol):
    """Answers a small, valid POST /recommend as soon as it has arrived, with one write.

    A task and the messages of ASGI would cost more than the search. Any other request, and any that
    fails, goes the usual way, so it gets the same reply as without this.
    """

    _held: bytes | None = None  # the body so far, of a request that has not been handed over
    _fields: dict[bytes, bytes]
    _defaults: tuple[Any, bytes] = (None, b"")  # uvicorn's own headers, and their lines

    def _begin(self) -> None:
        gate: Gate = self.app
        if self.url == b"/recommend" and self.parser.get_method() == b"POST":
            self._fields = dict(self.headers)
            is_small = 0 < int(self._fields.get(b"content-length", 0)) <= gate.most_at_once
            is_next = self.cycle is None or self.cycle.response_complete
            is_usual = self.parser.should_keep_alive() and self.parser.get_http_version() == "1.1"
            if (
                is_small
                and is_next
                and is_usual
                and not (self.expect_100_continue or self.flow.write_paused)
            ):
                self._held = b""
                return
        super()._begin()

    def _take(self, body: bytes) -> None:
        if self._held is None:
            super()._take(body)
        else:
            self._held += body

    def _end(self) -> None:
        gate: Gate = self.app
        if self._held is None or not (answer := gate.at_once(self.scope, self._fields, self._held)):
            self._hand_over()
            return super()._end()
        if (defaults := self.server_state.default_headers) is not self._defaults[0]:
            self._defaults = defaults, b"".join(b"%b: %b\r\n" % pair for pair in defaults)
        self._held, (request_id, reply) = None, answer
        self.transport.write(_REPLY % (self._defaults[1], len(reply), request_id, reply))
        return self.on_response_complete()

    def on_message_begin(self) -> None:
        if self.timeout_keep_alive_task:  # from a reply to a request in the same packet
            self._unset_keepalive_if_required()
        super().on_message_begin()

    def connection_lost(self, exc: Exception | None) -> None:
        self._hand_over()  # so that a request which was cut off is counted and logged
        super().connection_lost(exc)

    def shutdown(self) -> None:
        self._hand_over()
        super().shutdown()

    def _hand_over(self) -> None:
        if (body := self._held) is not None:
            self._held = None
            super()._begin()
            super()._take(body)
