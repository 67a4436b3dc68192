"""word2vec files, as text or binary, and GloVe files, which are the text form without a header."""

import mmap
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from offerset import InputError

from .._catalog import TEXT
from .._files import Source, as_utf8
from .vectors import parse_vectors

_HEADER = re.compile(r"\s*(\d+) +(\d+)\s*")
_ROW = re.compile(r"\S[^,;\t]*?[ \t]-?[\d.]+(e[-+]?\d+)?( +-?[\d.]+(e[-+]?\d+)?)+\s*", re.I)
_BATCH = 16_384


def read_word2vec(source: Source) -> tuple[pa.Array, Any] | None:
    """Returns the keys and the vectors, or None if the file has another form."""
    if source.files:
        return None
    first, _, rest = source.head.partition(b"\n")
    header = _HEADER.fullmatch(first.decode("latin-1"))
    if header and re.search(rb"[\0-\x08\x0e-\x1f]|[\x3d-\x3f\xbd-\xbf]\n\S+ ", rest):
        return _binary(source, len(first) + 1, int(header[1]), int(header[2]))
    with as_utf8(source).open(encoding="utf-8") as file:
        lines = (line.strip(" \t\n") for line in file if line.strip() and line[:3] != "```")
        sample = list(islice(lines, 50))
        header = _HEADER.fullmatch(sample[0]) if sample else None
        rows = sample[1:] if header else sample
        if not header and not (rows and _ROW.fullmatch(rows[0][:2000].rstrip("-+eE"))):
            return None
        if not header and all(re.match(r"-?\d*\.\d+(e[-+]?\d+)?\s", row, re.I) for row in rows):
            return None  # a bare matrix
        dim = int(header[2]) if header else _dimension(rows)
        keys: list[str] = []
        chunks = []
        while rows:
            pairs = [_key_and_numbers(row, dim) for row in rows]
            keys += [key for key, _ in pairs]
            numbers = pa.array([text for _, text in pairs])
            chunks.append(parse_vectors(numbers, keys, len(keys) - len(rows)))
            rows = list(islice(lines, _BATCH))
    _compare_counts(source, int(header[1]) if header else len(keys), len(keys))
    return pa.array(keys, TEXT), pa.chunked_array(chunks, pa.list_(pa.float64()))


def _dimension(rows: list[str]) -> int:
    counts = Counter(len(re.split(r"[ \t]+", row)) - 1 for row in rows)
    return min(counts, key=lambda dim: (-counts[dim], dim))


def _key_and_numbers(row: str, dim: int) -> tuple[str, str]:
    """Splits a row into its key and its numbers.

    A key may hold spaces. If the key would end in a fraction, the vector counts as too long
    instead.
    """
    key, *numbers = row.rsplit(None, dim)
    if len(numbers) < dim or re.search(r"\s-?\d*\.\d+(e[-+]?\d+)?$", key):
        key, *numbers = row.split()
    return key, " ".join(numbers)


def _compare_counts(source: Source, promised: int, found: int) -> None:
    message = f"line 1 announces {promised:,} vectors, but the file holds {found:,}"
    if found < promised - 1:
        raise InputError(f"{message}; it seems to be cut short")
    source.note(message if found != promised else "read as word2vec or GloVe vectors")


def _binary(source: Source, at: int, promised: int, dim: int) -> tuple[pa.Array, Any]:
    keys: list[str] = []
    vectors = bytearray()
    with source.path.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
        while (space := data.find(b" ", at)) >= 0:
            end = space + 1 + 4 * dim
            if end > len(data):
                raise InputError(f"the file ends inside vector {len(keys) + 1:,} of {promised:,}")
            try:
                keys.append(data[at:space].lstrip(b"\n").decode(source.reader.encoding or "utf-8"))
            except (UnicodeError, LookupError):
                raise InputError(f"key {len(keys) + 1:,} is not UTF-8; give --encoding") from None
            vectors += data[space + 1 : end]
            at = end
    _compare_counts(source, promised, len(keys))
    return pa.array(keys, TEXT), np.frombuffer(vectors, "<f4").reshape(len(keys), dim)
