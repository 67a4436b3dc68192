"""Writes what an index holds for each item: its vector, code, id and attributes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from offerset import _native
from offerset._errors import InputError, shown
from offerset._generation import Arrays
from offerset._manifest import Attribute, attribute_name

from ._catalog import Catalog, item_name
from ._columns import KINDS, TEXT
from ._kmeans import Codes, Rows
from ._parallel import parallel_map, spans
from ._writer import GenerationWriter


def chunks(vectors: NDArray[Any], count: int) -> list[slice]:
    """Spans of rows that are a few megabytes of `vectors`."""
    return spans(count, 2**19 // vectors.shape[1])


def unit_vectors(vectors: NDArray[Any]) -> tuple[NDArray[np.float32], list[int]]:
    """The vectors at unit length, and the rows that have none, which are left as zeros."""
    unit = np.zeros(vectors.shape, np.float32)
    kind = np.float32 if vectors.dtype == np.float32 else np.float64
    return unit, _native.normalise(np.ascontiguousarray(vectors, kind), unit)


def encode_items(vectors: NDArray[Any], prior: NDArray[np.float32]) -> tuple[Codes, list[int]]:
    """Every item's code, and the rows whose vector is zero or not finite."""
    codes = np.empty((len(vectors), _native.code_stride(vectors.shape[1])), np.uint8)

    def encode(part: slice) -> list[int]:
        unit, invalid = unit_vectors(vectors[part])
        _native.encode(unit, np.zeros(len(unit), np.float32), prior[part], codes[part])
        return [part.start + row for row in invalid]

    found = parallel_map(encode, chunks(vectors, len(vectors)))
    return codes, [row for rows in found for row in rows]


def invalid_vector(catalog: Catalog, invalid: list[int]) -> InputError:
    row = invalid[0]
    finite = np.isfinite(catalog.vectors[row]).all()
    fault = catalog.faults.get(row, "is all zeros" if finite else "holds NaN or an infinity")
    others = f", and {len(invalid) - 1:,} more are not valid" if len(invalid) > 1 else ""
    return InputError(
        f"the vector of {item_name(catalog.ids, row)} {fault}{others}; "
        "--skip-invalid (skip_invalid=True) leaves such items out"
    )


def string_arrays(texts: pa.LargeStringArray) -> tuple[Arrays, tuple[int, int]]:
    """A string table's arrays, and the rows of the first text that repeats, or (-1, -1)."""
    _, offsets, data = texts.buffers()
    starts = np.frombuffer(offsets, np.uint64)[texts.offset :][: len(texts) + 1]
    bytes_ = np.frombuffer(data or b"", np.uint8)[int(starts[0]) : int(starts[-1])]
    starts = starts - starts[0]
    slots = np.empty(2 * len(texts) + 1, np.uint32)
    repeat = _native.StringTable(starts, bytes_, slots).fill(slots)
    return {"starts": starts, "bytes": bytes_, "slots": slots}, repeat


def refuse_repeated_ids(catalog: Catalog, rows: Rows) -> None:
    _, (first, second) = string_arrays(catalog.ids.take(rows))
    if first >= 0:
        raise InputError(
            f"the id {shown(catalog.ids[rows[first]].as_py())} occurs twice, in rows "
            f"{rows[first]} and {rows[second]} (counting from 0)"
        )


def write_items(
    writer: GenerationWriter, catalog: Catalog, codes: Codes, order: Rows
) -> list[Attribute]:
    """Write the catalog's rows in this order."""
    parts = [order[part] for part in chunks(catalog.vectors, len(order))]
    jobs: dict[str, Iterator[NDArray[Any]]] = {
        "vectors": (unit_vectors(catalog.vectors[rows])[0] for rows in parts),
        "codes": (codes.take(rows, axis=0) for rows in parts),
    }
    parallel_map(lambda name: writer.write_parts(name, jobs[name]), jobs)
    _write_strings(writer, "ids", catalog.ids.take(order))
    for position, column in enumerate(catalog.attributes.values()):
        _write_column(writer, attribute_name(position), column.take(order))
    return [Attribute(name, KINDS[column.type]) for name, column in catalog.attributes.items()]


def _write_strings(writer: GenerationWriter, name: str, texts: pa.LargeStringArray) -> None:
    for part, array in string_arrays(texts)[0].items():
        writer.write(f"{name}.{part}", array)


def _write_column(writer: GenerationWriter, name: str, column: pa.Array) -> None:
    kind = KINDS[column.type]
    writer.write(f"{name}.present", column.is_valid().cast(pa.uint8()).to_numpy())
    if kind == "list":
        owners, column = pc.list_parent_indices(column), column.flatten()
        owners, column = owners.filter(column.is_valid()).to_numpy(), column.drop_null()
        rows = np.arange(len(writer.arrays[f"{name}.present"]) + 1)
        writer.write(f"{name}.starts", np.searchsorted(owners, rows).astype(np.uint64))
    if column.type == TEXT:
        encoded = column.fill_null("").dictionary_encode()
        _write_strings(writer, f"{name}.texts", encoded.dictionary)
        column = encoded.indices.cast(pa.uint32())
    elif kind == "boolean":
        column = column.cast(pa.uint8())
    writer.write(f"{name}.values", column.fill_null(0).to_numpy())
