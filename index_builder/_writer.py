"""Writes a generation aside, then publishes it in one atomic step."""

import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import xxhash
from numpy.typing import NDArray

from offerset._errors import InputError, OffersetError
from offerset._generation import (
    GENERATION_NAME,
    GENERATIONS,
    MANIFEST,
    POINTER,
    Arrays,
    array_path,
    map_array,
)
from offerset._manifest import ArrayInfo, Manifest

# Writes of whole, aligned 2 MiB blocks let the page cache keep a file in large pages.
_BLOCK = 2 << 20
_STAGING = "staging"


class GenerationWriter:
    """`arrays` maps what has been written so far."""

    def __init__(self, index: Path) -> None:
        self._index = index
        self._staging = index / GENERATIONS / _STAGING
        self.infos: dict[str, ArrayInfo] = {}
        self.arrays: Arrays = {}

    def write(self, name: str, array: NDArray[Any]) -> None:
        self.write_parts(name, [array])

    def write_parts(self, name: str, parts: Iterable[NDArray[Any]]) -> None:
        """Write the parts as one array, joined along their first axis."""
        checksum, rows, pending = xxhash.xxh3_64(), 0, bytearray()
        with array_path(self._staging, name).open("wb") as file:
            for part in parts:
                rows += len(part)
                data = np.ascontiguousarray(part).reshape(-1).view(np.uint8).data
                checksum.update(data)
                while len(pending) + len(data) >= _BLOCK:
                    missing = _BLOCK - len(pending)
                    file.write(pending + data[:missing] if pending else data[:missing])
                    pending, data = bytearray(), data[missing:]
                pending += data
            file.write(pending)
            size = file.tell()
        dtype: Any = part.dtype.str
        info = ArrayInfo(dtype, (rows, *part.shape[1:]), size, checksum.hexdigest())
        self.infos[name] = info
        self.arrays[name] = map_array(self._staging, name, info)

    def publish(self, manifest: Manifest) -> None:
        data = msgspec.json.format(msgspec.json.encode(manifest), indent=1) + b"\n"
        (self._staging / MANIFEST).write_bytes(data)
        for path in [*self._staging.iterdir(), self._staging]:
            _sync(path)
        generations, pointer = self._staging.parent, self._index / POINTER
        older = {
            path.name: int(match[1])
            for path in generations.iterdir()
            if (match := GENERATION_NAME.fullmatch(path.name))
        }
        name = f"{max(older.values(), default=0) + 1:06}-{xxhash.xxh3_64_hexdigest(data)}"
        self._staging.rename(generations / name)
        _sync(generations)

        previous = pointer.read_text(errors="replace").strip() if pointer.exists() else None
        aside = pointer.with_suffix(".new")
        aside.write_text(name + "\n")
        _sync(aside)
        aside.replace(pointer)
        _sync(self._index)
        # The previous one stays for a reader that has only just read the old pointer.
        for stale in older.keys() - {previous}:
            shutil.rmtree(generations / stale, ignore_errors=True)


@contextmanager
def new_generation(index: Path) -> Iterator[GenerationWriter]:
    """Holds the folder's lock, and leaves nothing behind unless the generation is published."""
    if index.exists() and not index.is_dir():
        raise InputError(f"{index} is a file; an index needs a folder")
    staging = index / GENERATIONS / _STAGING
    try:
        staging.parent.mkdir(parents=True, exist_ok=True)
        with (index / "LOCK").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OffersetError(f"another build is writing to {index}") from None
            shutil.rmtree(staging, ignore_errors=True)  # a build that was killed leaves one
            staging.mkdir()
            try:
                yield GenerationWriter(index)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise OffersetError(f"cannot write to {index}: {error.strerror}") from error


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
