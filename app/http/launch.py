"""Starts uvicorn and its workers."""

import gc
import logging.config
import os
import signal
import socket
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import uvicorn

from offerset import InputError, Recommender

from ..settings import Settings
from . import logs
from .protocol import BoundedProtocol

# Workers are new interpreters, which learn what to serve from their environment.
_INDEX, _SETTINGS = "_OFFERSET_INDEX", "_OFFERSET_SETTINGS"
_GRACE_SECONDS = 25  # for requests under way, after SIGTERM


def free_port(settings: Settings) -> int:
    """The port to listen on, or an error that says why it cannot be had."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        with socket.create_server((settings.host, settings.port), family=family) as listener:
            return int(listener.getsockname()[1])
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0]
        raise InputError(
            f"cannot listen on {settings.host}:{settings.port}: {reason}; see --host and --port"
        ) from None


def serve(index: Path, settings: Settings, announce: Callable[[str], None] | None = None) -> None:
    """Serve until SIGTERM or SIGINT. `announce` is given the address."""
    Recommender.open(index)  # so that a bad index is one message, not one from each worker
    port = free_port(settings)
    os.environ[_INDEX], os.environ[_SETTINGS] = str(index.resolve()), settings.model_dump_json()
    # After a clean stop uvicorn raises the signal again, which would skip the folder's removal.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with tempfile.TemporaryDirectory(prefix="offerset-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        logging.config.dictConfig(logs.CONFIG)
        logs.logger.info("Serving %s at http://%s:%d", index, host, port)
        if announce:
            announce(f"http://{host}:{port}")
        _run(index, settings, port)


def _run(index: Path, settings: Settings, port: int) -> None:
    from .compactor import compacting  # only now is the metrics folder set

    with compacting(index, settings):
        uvicorn.run(
            f"{__name__}:worker_app",
            factory=True,
            host=settings.host,
            port=port,
            workers=settings.workers,
            loop="uvloop",  # with several workers, asyncio's loop leaves Nagle's algorithm on
            http=BoundedProtocol,
            ws="none",
            access_log=False,
            proxy_headers=False,
            log_config=logs.CONFIG,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )


def worker_app() -> Any:
    from .application import create_app

    settings = Settings.model_validate_json(os.environ[_SETTINGS])
    app = create_app(Recommender.open(os.environ[_INDEX], follow=True), settings)
    # A thread that is busy with a large request must give way to the event loop quickly.
    sys.setswitchinterval(2e-4)
    gc.freeze()
    return app
