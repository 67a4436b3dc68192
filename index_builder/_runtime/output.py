"""Writes a file so that an earlier one is replaced only by a whole new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from offerset import OffersetError
from offerset._store import sync


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path to write to, which then replaces `path`."""
    aside = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield aside
            sync(aside)
            aside.replace(path)
        finally:
            aside.unlink(missing_ok=True)
    except OSError as error:
        raise OffersetError(f"cannot write {path}: {error.strerror or error}") from None
