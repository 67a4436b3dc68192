"""Finds and words the faults that only a whole catalog shows."""

import numpy as np
from numpy.typing import NDArray

from offerset import InputError
from offerset._model import shown

from .catalog import Catalog
from .columns import string_arrays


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


def refuse_repeated_ids(catalog: Catalog, rows: NDArray[np.uint32]) -> None:
    _, (first, second) = string_arrays(catalog.ids.take(rows))
    if first >= 0:
        raise InputError(
            f"the id {shown(catalog.ids[rows[first]].as_py())} occurs twice, in rows "
            f"{catalog.row_of(rows[first])} and {catalog.row_of(rows[second])} (counting from 0)"
        )
