"""A model of what a folder would hold after a loss of power."""

import os
from pathlib import Path


class Disk:
    """A file has the bytes of its last sync, and a folder the names of its last sync."""

    def __init__(self, top):
        """All that is there now counts as synced."""
        self._top, self._synced, self._held = top, {}, {}
        for path in [top, *top.rglob("*")]:
            self.sync(path)

    def sync(self, path):
        self._synced[self._inode(path)] = self._names(path) if path.is_dir() else path.read_bytes()

    def write_remains(self, target, keeps_names):
        """Some file systems also keep names that were not synced, but not their files' bytes."""
        if keeps_names:
            folders = [self._top, *filter(Path.is_dir, self._top.rglob("*"))]
            remains = self._synced | {self._inode(each): self._names(each) for each in folders}
        else:
            remains = self._synced

        def write(inode, is_folder, path):
            if is_folder:
                path.mkdir()
                for name, child in remains.get(inode, {}).items():
                    write(*child, path / name)
            else:
                path.write_bytes(remains.get(inode, b""))

        write(self._inode(self._top), True, target)

    def _names(self, folder):
        return {path.name: (self._inode(path), path.is_dir()) for path in folder.iterdir()}

    def _inode(self, path):
        inode = path.stat().st_ino
        if inode not in self._held:  # so that its number is not used again
            self._held[inode] = os.open(path, os.O_PATH)
        return inode
