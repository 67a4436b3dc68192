"""The server's log: a JSON object to a line, on standard error. No body or header goes into it."""

import asyncio
import logging
import os
import select
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import msgspec

logger = logging.getLogger("offerset")
current_request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_LONGEST_PATH = 300
_USUAL = {*vars(logging.makeLogRecord({})), "message", "color_message", "_ray_timestamp_ns"}
_encode = msgspec.json.Encoder(enc_hook=str).encode


def _write(lines: list[bytes]) -> None:
    """Writes the lines to standard error, and empties the list.

    Each write holds whole lines, so that workers' lines do not mix. Errors are ignored, since a
    failed log must not fail a request.
    """
    with suppress(OSError):
        while lines:
            size, count = 0, 0
            while count < len(lines) and (size := size + len(lines[count]) + 1) <= select.PIPE_BUF:
                count += 1
            os.write(2, b"\n".join([*lines[: count or 1], b""]))
            del lines[: count or 1]
    lines.clear()


class _RequestLine(msgspec.Struct, gc=False):
    time: datetime
    level: str
    message: str
    request_id: str
    method: str
    path: str
    status: int
    ms: float


class RequestLog:
    """Writes the lines of one turn of the event loop together, after the replies have gone.

    The lines bypass `logging`, which would take a quarter of a request's time.
    """

    def __init__(self) -> None:
        self._lines: list[bytes] = []

    def add(self, request_id: str, method: str, path: str, status: int, seconds: float) -> None:
        level = "info" if status < 400 else "warning" if status < 500 else "error"
        line = _RequestLine(
            datetime.now(UTC),
            level,
            "request",
            request_id,
            method,
            path[:_LONGEST_PATH],
            status,
            int(1e6 * seconds) / 1e3,
        )
        if not self._lines:
            asyncio.get_running_loop().call_soon(_write, self._lines)
        self._lines.append(_encode(line))


class JsonHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = {name: value for name, value in vars(record).items() if name not in _USUAL}
        if record.exc_info:
            fields["traceback"] = logging.Formatter().formatException(record.exc_info)
        line = {
            "time": datetime.now(UTC),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if (current := current_request_id.get()) is not None:
            line["request_id"] = current
        with suppress(UnicodeError):
            _write([_encode(line | fields)])


LOG_CONFIG: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "handlers": {"json": {"class": f"{__name__}.JsonHandler"}},
    "root": {"handlers": ["json"], "level": "WARNING"},
    "loggers": {"offerset": {"level": "INFO"}},
}
