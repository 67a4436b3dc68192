"""The server's log: a JSON object to a line, on standard error. No body or header goes into it."""

import logging
import os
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


def _write(level: str, message: str, fields: dict[str, Any]) -> None:
    """In one call, so that workers' lines do not mix. A log that fails must not fail a request."""
    line = {"time": datetime.now(UTC), "level": level, "message": message}
    if (current := current_request_id.get()) is not None:
        line["request_id"] = current
    with suppress(OSError, UnicodeError):
        os.write(2, _encode(line | fields) + b"\n")


def log_request(method: str, path: str, status: int, seconds: float) -> None:
    """Not through `logging`, which would take a tenth of a request's time."""
    level = "info" if status < 400 else "warning" if status < 500 else "error"
    fields = {"method": method, "path": path[:_LONGEST_PATH], "status": status}
    _write(level, "request", fields | {"ms": round(1e3 * seconds, 3)})


class JsonHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = {name: value for name, value in vars(record).items() if name not in _USUAL}
        if record.exc_info:
            fields["traceback"] = logging.Formatter().formatException(record.exc_info)
        _write(record.levelname.lower(), record.getMessage(), fields)


LOG_CONFIG: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "handlers": {"json": {"class": f"{__name__}.JsonHandler"}},
    "root": {"handlers": ["json"], "level": "WARNING"},
    "loggers": {"offerset": {"level": "INFO"}},
}
