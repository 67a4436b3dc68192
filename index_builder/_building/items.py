"""Writes what an index holds for each item: its vector, code, id and attributes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offerset import _native
from offerset._model.errors import InputError, shown
from offerset._store.manifest import Attribute, attribute_name

from .._catalog.catalog import Catalog
from .._catalog.columns import KINDS
from .._publishing.writer import GenerationWriter
from .._runtime.parallel import parallel_map, spans
from .attributes import string_arrays, write_column, write_strings
from .kmeans import Codes, Rows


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


def invalid_vector(
    catalog: Catalog,
    invalid: list[int],
    remedy: str = "--skip-invalid (skip_invalid=True) leaves such items out",
) -> InputError:
    row = invalid[0]
    finite = np.isfinite(catalog.vectors[row]).all()
    fault = catalog.faults.get(row, "is all zeros" if finite else "holds NaN or an infinity")
    others = f", and {len(invalid) - 1:,} more are not valid" if len(invalid) > 1 else ""
    return InputError(f"the vector of {catalog.name_of(row)} {fault}{others}; {remedy}")


def refuse_repeated_ids(catalog: Catalog, rows: Rows) -> None:
    _, (first, second) = string_arrays(catalog.ids.take(rows))
    if first >= 0:
        raise InputError(
            f"the id {shown(catalog.ids[rows[first]].as_py())} occurs twice, in rows "
            f"{catalog.row_of(rows[first])} and {catalog.row_of(rows[second])} (counting from 0)"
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
    write_strings(writer, "ids", catalog.ids.take(order))
    for position, column in enumerate(catalog.attributes.values()):
        write_column(writer, attribute_name(position), column.take(order))
    return [Attribute(name, KINDS[column.type]) for name, column in catalog.attributes.items()]
