"""Chooses where an index's events are kept: beside its change log."""

import os
from pathlib import Path

from .._model import InputError
from .postgres import PostgresEvents
from .sqlite import SqliteEvents, file_in
from .store import EventStore


def open_store(index: Path, address: str | None, *, create: bool = True) -> EventStore:
    if address := address or os.environ.get("OFFERSET_CHANGE_LOG"):
        if file_in(index).exists():
            raise InputError(
                f"{file_in(index)} holds events, and the change log is in PostgreSQL; see "
                '"Moving to PostgreSQL" in docs/events.md'
            )
        return PostgresEvents(address)
    if not (create or file_in(index).exists()):
        raise InputError(f"{index} holds no events; a server stores them with --events")
    return SqliteEvents(index)
