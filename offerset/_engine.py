"""Hands a generation's arrays and plan to the native search."""

import os

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import IndexFileError, InputError
from ._generation import Arrays
from ._manifest import ChoiceModel, FastPlan, Level, cell_name

NO_LIMIT = 2**32 - 1


def choose_instruction_set() -> None:
    """Obey OFFERSET_INSTRUCTION_SET. Without it the fastest one is in use."""
    name = os.environ.get("OFFERSET_INSTRUCTION_SET")
    if name:
        try:
            _native.use_instruction_set(name)
        except ValueError as error:
            raise InputError(str(error), "OFFERSET_INSTRUCTION_SET") from None


def string_table(arrays: Arrays, name: str) -> _native.StringTable:
    return _native.StringTable(*(arrays[f"{name}.{part}"] for part in ("starts", "bytes", "slots")))


def known_vectors(arrays: Arrays) -> NDArray[np.float32]:
    """The items whose buckets a manifest records: the first, the middle and the last."""
    vectors = arrays["vectors"]
    return vectors[[0, len(vectors) // 2, -1]]


def open_cells(arrays: Arrays, levels: list[Level]) -> list[_native.Cell]:
    cells = []
    for r, level in enumerate(levels):
        for j, cell in enumerate(level.cells):
            name = cell_name(r, j)
            hash_ = None
            if level.family != "whole":
                signs = arrays[f"{name}.signs"]
                hash_ = _native.FalconnHash(arrays["centre"], level.bits, level.tables, signs)
                _check_hash(name, hash_, known_vectors(arrays), cell.known_buckets)
            starts, rows = arrays[f"{name}.starts"], arrays[f"{name}.rows"]
            cells.append(_native.Cell(hash_, starts.reshape(-1), rows.reshape(-1)))
    return cells


def _check_hash(
    name: str, hash_: _native.FalconnHash, vectors: NDArray[np.float32], known: list[list[int]]
) -> None:
    """Both FALCONN's code and the vectorised kernel must hash as the builder did."""
    kernel = np.empty(np.shape(known), np.uint32)
    hash_.hash(vectors, kernel)
    falconn = [[bucket for _, bucket in hash_.probe(vector, 0)] for vector in vectors]
    if not known == falconn == kernel.tolist():
        raise IndexFileError(f"{name} hashes otherwise here than it did when built; build again")


def native_index(
    arrays: Arrays,
    cells: list[_native.Cell],
    model: ChoiceModel,
    largest_prior: float,
    prior_weight: float = 1.0,
) -> _native.Index:
    return _native.Index(
        arrays["vectors"],
        arrays["codes"],
        arrays["by_prior"],
        arrays["tree.codes"],
        arrays["tree.children"],
        cells,
        _native.Model(model.sigma, model.no_choice_utility, prior_weight, largest_prior),
        arrays.get("prices", np.empty(0)),
        arrays.get("price_keys", np.empty(0, np.float32)),
        arrays.get("tree.price_keys", np.empty(0, np.float32)),
    )


def tree_effort(margin: float, patience: int) -> _native.Effort:
    """For a search without cells or a plan."""
    return _native.Effort([], 0, 0, margin, patience, 0, NO_LIMIT, False)


def effort(mode: str, plan: FastPlan, levels: list[Level]) -> _native.Effort:
    sizes = [level.tables for level in levels for _ in level.cells]
    if mode == "full":
        finest = len(levels[0].cells)  # these reach least far, so multi-probe helps them most
        return _native.Effort(
            sizes, finest, NO_LIMIT, plan.margin, plan.patience, 0, NO_LIMIT, plan.scan
        )
    before = np.cumsum(sizes) - sizes
    return _native.Effort(
        np.clip(plan.tables - before, 0, sizes).tolist(),
        0,
        plan.bucket_limit,
        plan.margin,
        plan.patience,
        plan.gap,
        min(plan.max_candidates or NO_LIMIT, NO_LIMIT),
        plan.scan or mode == "exact",
    )
