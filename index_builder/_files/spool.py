"""Keeps a table's pieces on disk, between parsing a text file and using it."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa


class Spool:
    """A table's pieces on disk. They may differ in their columns and types."""

    def __init__(self, scratch: Path, pieces: Iterable[pa.Table]) -> None:
        self._folder, self._count = Path(tempfile.mkdtemp(dir=scratch)), 0
        self.names: dict[str, None] = {}
        for piece in pieces:
            with pa.ipc.new_file(str(self._folder / str(self._count)), piece.schema) as file:
                file.write_table(piece)
            self.names |= dict.fromkeys(piece.column_names)
            self._count += 1

    def read(self, names: list[str]) -> Iterator[pa.Table]:
        for number in range(self._count):
            piece = pa.ipc.open_file(pa.memory_map(str(self._folder / str(number)))).read_all()
            own, blank = piece.column_names, pa.nulls(piece.num_rows)
            yield pa.table([piece[name] if name in own else blank for name in names], names=names)
