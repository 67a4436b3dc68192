"""Chooses where an index's changes are kept."""

import os
from pathlib import Path

from .._model import InputError, OffersetError
from .log import ChangeLog
from .sqlite import SqliteLog


def open_log(index: Path, address: str | None = None) -> ChangeLog:
    """In the database at `address` or OFFERSET_CHANGE_LOG, or else in the folder."""
    address = address or os.environ.get("OFFERSET_CHANGE_LOG")
    if not address:
        return SqliteLog(index)
    if not (isinstance(address, str) and address.startswith(("postgresql://", "postgres://"))):
        raise InputError("expected a URL such as postgresql://user@host/database", "change_log")
    try:
        from .postgres import PostgresLog
    except ImportError:
        raise OffersetError(
            "a change log in PostgreSQL needs its extra; in a clone, run: pip install '.[postgres]'"
        ) from None
    log = PostgresLog(index, address)
    log.take_over()
    return log
