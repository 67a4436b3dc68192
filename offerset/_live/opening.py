"""Chooses where an index's changes are kept."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from .._model import InputError, OffersetError
from .log import ChangeLog
from .sqlite import SqliteLog

if TYPE_CHECKING:
    from .postgres_session import Session


def open_log(index: Path, address: str | None = None) -> ChangeLog:
    """Opens the log in the database at `address` or OFFERSET_CHANGE_LOG, or else in the folder."""
    address = address or os.environ.get("OFFERSET_CHANGE_LOG")
    if not address:
        return SqliteLog(index)
    _require_postgres(address)
    from .postgres import PostgresLog

    log = PostgresLog(index, address)
    log.take_over()
    return log


def open_session(address: str, name: str) -> "Session":
    """Opens a session to the change log's database, for other tables. `name` is for messages."""
    _require_postgres(address)
    from .postgres_session import Session, parameters_of

    return Session(parameters_of(address), name)


def _require_postgres(address: object) -> None:
    if not (isinstance(address, str) and address.startswith(("postgresql://", "postgres://"))):
        raise InputError("expected a URL such as postgresql://user@host/database", "change_log")
    try:
        import psycopg  # noqa: F401
    except ImportError:
        raise OffersetError(
            "a change log in PostgreSQL needs its extra; in a clone, run: pip install '.[postgres]'"
        ) from None
