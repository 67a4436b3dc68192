"""Writes a file and reads it back as a log, an item table or a catalog."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from index_builder._reading import LogColumns, Reader, read_catalog, read_items, read_log


class Files:
    def __init__(self, folder):
        self.folder, self.notes = folder, []

    def write(self, content, name="file"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, list):
            content = "\n".join(map(json.dumps, content))
        if isinstance(content, pa.Table):
            pq.write_table(content, path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def reader(self, sheet=None, **columns):
        flags = {"--" + name.replace("_", "-"): column for name, column in columns.items()}
        return Reader(self.notes.append, sheet=sheet, columns=flags)

    def said(self, words):
        return any(words in note for note in self.notes)

    def read(self, paths, sheet=None, **columns):
        return read_log(paths, LogColumns(**columns), self.reader(sheet))

    def log(self, content, **columns):
        """Each user's items, in the order of the file."""
        return by_user(self.read(self.write(content), **columns))

    def items(self, content, ids="a b c", log_column="item", **flags):
        ids = pa.array(ids.split(), pa.large_string())
        found = read_items(self.write(content), ids, log_column, self.reader(**flags))
        self.new_ids = found.new_ids.to_pylist()
        return {n: c[: len(ids)].to_pylist() for n, c in (found.special | found.attributes).items()}

    def catalog(self, content, **flags):
        return read_catalog(self.write(content), self.reader(**flags))


def by_user(log):
    items = np.array(log.item_ids.take(log.items).to_pylist())
    return [" ".join(items[log.users == user]) for user in range(log.users.max() + 1)]
