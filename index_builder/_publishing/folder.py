"""An index folder, as the one builder that holds its lock sees it."""

import fcntl
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from offerset import BusyError, IndexFileError, InputError, OffersetError
from offerset._live import ChangeLog, open_log
from offerset._store import (
    GENERATION_NAME,
    GENERATIONS,
    POINTER,
    Generation,
    current_version,
    read_generation,
    sync,
)

_STAGING, _TRASH = "staging", "trash"


class IndexFolder:
    def __init__(self, path: Path, log: ChangeLog) -> None:
        self.path, self.log = path, log
        self._generations = path / GENERATIONS
        self.staging = self._generations / _STAGING

    def versions(self) -> list[str]:
        """The names of its generations, the oldest first."""
        names = (path.name for path in self._generations.iterdir())
        return sorted(filter(GENERATION_NAME.fullmatch, names), key=count_of)

    def pointer(self) -> str | None:
        with suppress(IndexFileError):
            return current_version(self.path)
        return None

    def readable(self, version: str | None) -> Generation | None:
        with suppress(IndexFileError):
            return read_generation(self.path, version) if version else None
        return None

    def lineage(self) -> str | None:
        """The lineage that takes changes. If the current generation is damaged, the log tells."""
        if current := self.readable(self.pointer()):
            return current.lineage
        return max(self.log.lineages("open"), key=count_of, default=None)

    def admit(self, checksum: str) -> str:
        """Make the staged files a generation, and return its version. Older ones are removed."""
        versions, current = self.versions(), self.pointer()
        count = max(map(count_of, versions), default=0) + 1
        # The current one stays for a rollback, and for a reader that has only just found it.
        for stale in versions:
            if stale != current:
                (self._generations / _TRASH).mkdir(exist_ok=True)
                (self._generations / stale).rename(self._generations / _TRASH / stale)
        version = f"{count:06}-{checksum}"
        self.staging.rename(self._generations / version)
        sync(self._generations)
        return version

    def point_to(self, generation: Generation) -> None:
        """Make it current, under the log's lock. A crash at any step leaves a writable one."""
        before = self.lineage()
        self.log.mark(generation.lineage, closed=False)
        pointer = self.path / POINTER
        aside = pointer.with_suffix(".new")
        aside.write_text(generation.version + "\n")
        sync(aside)
        aside.replace(pointer)
        sync(self.path)
        if before and before != generation.lineage:
            self.log.mark(before, closed=True)

    def lineages(self) -> set[str]:
        return {each.lineage for each in map(self.readable, self.versions()) if each}

    def tidy(self) -> None:
        for name in (_STAGING, _TRASH):
            shutil.rmtree(self._generations / name, ignore_errors=True)


def count_of(version: str) -> int:
    return int(version.partition("-")[0])


@contextmanager
def holding(path: Path, change_log: str | None) -> Iterator[IndexFolder]:
    """Takes the builder's lock, and leaves nothing behind that was not published."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file; an index needs a folder")
    path = path.absolute()  # for tasks on other nodes
    folder = IndexFolder(path, open_log(path, change_log))
    try:
        folder.staging.parent.mkdir(parents=True, exist_ok=True)
        with (path / "LOCK").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise BusyError(f"another build or compaction is writing to {path}") from None
            folder.tidy()  # after a builder that was killed
            try:
                yield folder
            finally:
                folder.tidy()
    except OSError as error:
        raise OffersetError(f"cannot write to {path}: {error.strerror}") from error


def holding_index(path: Path, change_log: str | None) -> AbstractContextManager[IndexFolder]:
    """The same, for a folder that must hold an index already."""
    current_version(path)
    return holding(path, change_log)
