"""Where an index's path leads. A symlink can be repointed, and a folder removed and made again."""

import os
import weakref
from pathlib import Path
from typing import Self

from .._live import ChangeLog, open_log
from .._store import GENERATIONS, current_version, unreadable


class Location:
    """The current generation at one moment, with its folder and that folder's log."""

    def __init__(self, folder: Path, version: str, log: ChangeLog) -> None:
        self.folder, self.version, self.log = folder, version, log
        path = folder / GENERATIONS / version
        try:
            # While the folder is open, no other folder can get its inode.
            self._descriptor = os.open(path, os.O_RDONLY)
            self.generations_status = os.stat("..", dir_fd=self._descriptor)
        except OSError as error:
            raise unreadable(path, error) from None
        weakref.finalize(self, os.close, self._descriptor)

    @classmethod
    def of(cls, path: Path, change_log: str | None, known: Self | None = None) -> Self:
        """Returns where `path` leads now, which is `known` itself if nothing has changed."""
        version = current_version(path)
        if known and version == known.version and known.is_under(path):
            return known
        folder = Path(os.path.realpath(path))
        log = known.log if known and known.folder == folder else open_log(folder, change_log)
        return cls(folder, current_version(folder), log)

    def has_folder_of(self, other: "Location") -> bool:
        return os.path.samestat(self.generations_status, other.generations_status)

    def is_under(self, path: Path) -> bool:
        """Returns whether this very generation is at `path`. An equal copy is not enough."""
        try:
            return all(
                os.path.samestat(
                    (own / GENERATIONS / self.version).stat(), os.fstat(self._descriptor)
                )
                for own in {path, self.folder}
            )
        except OSError:
            return False
