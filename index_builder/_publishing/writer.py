"""Writes a generation's files."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import xxhash
from numpy.typing import NDArray

from offerset._store import MANIFEST, ArrayInfo, Arrays, Manifest, array_path, map_array, sync

# Writes of whole, aligned 2 MiB blocks let the page cache keep a file in large pages.
_BLOCK = 2 << 20


class GenerationWriter:
    """Writes a generation's arrays. `arrays` maps the files that have been written so far."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self.infos: dict[str, ArrayInfo] = {}
        self.arrays: Arrays = {}

    def write(self, name: str, array: NDArray[Any]) -> None:
        self.write_chunks(name, [array])

    def write_chunks(self, name: str, chunks: Iterable[NDArray[Any]]) -> None:
        """Writes the chunks as one array, joined along their first axis."""
        checksum, rows, pending = xxhash.xxh3_64(), 0, bytearray()
        with array_path(self._folder, name).open("wb") as file:
            for chunk in chunks:
                rows += len(chunk)
                data = np.ascontiguousarray(chunk).reshape(-1).view(np.uint8).data
                checksum.update(data)
                while len(pending) + len(data) >= _BLOCK:
                    missing = _BLOCK - len(pending)
                    file.write(pending + data[:missing] if pending else data[:missing])
                    pending, data = bytearray(), data[missing:]
                pending += data
            file.write(pending)
            size = file.tell()
        dtype: Any = chunk.dtype.str
        info = ArrayInfo(dtype, (rows, *chunk.shape[1:]), size, checksum.hexdigest())
        self.infos[name] = info
        self.arrays[name] = map_array(self._folder, name, info)


def seal(folder: Path) -> None:
    for path in folder.rglob("*"):
        sync(path)


def write_manifest(folder: Path, manifest: Manifest) -> str:
    """Writes the manifest durably, and returns its checksum."""
    data = msgspec.json.format(msgspec.json.encode(manifest), indent=1) + b"\n"
    (folder / MANIFEST).write_bytes(data)
    sync(folder / MANIFEST)
    sync(folder)
    return xxhash.xxh3_64_hexdigest(data)
