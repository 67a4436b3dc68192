"""Greedy in Python, for an objective written in Python, over the native search's candidates."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model import Candidates, InputError, Objective
from .._store import Column
from .rows import ItemRows


def candidates_of(
    table: ItemRows, listed: list[int], entries: NDArray[np.float32], weights: NDArray[np.float64]
) -> tuple[NDArray[np.intp], Candidates]:
    rows = np.unique(np.array(listed, np.intp))
    cosines = table.vectors[rows] @ entries.T
    order = np.argsort(-cosines.max(axis=1), kind="stable")
    rows, weights = rows[order], weights / weights.max()
    ids = table.ids.texts(rows.tolist())
    return rows, Candidates(
        ids, table.vectors[rows], table.priors(rows), cosines[order], weights / weights.sum()
    )


def greedy(
    objective: Objective,
    candidates: Candidates,
    rows: NDArray[np.intp],
    pinned: list[int],
    caps: Mapping[Column, int],
    k: int,
) -> tuple[list[int], list[float]]:
    """Returns the chosen rows, the pinned ones first, and the gain of each."""
    chosen: list[int] = []
    gained = []
    used: Counter[tuple[Column, Any]] = Counter()
    values = {column: column.take(rows.tolist()) for column in caps}
    free = np.ones(len(rows), np.bool_)

    def uses(position: int) -> set[tuple[Column, Any]]:
        cells = ((column, values[column][position]) for column in caps)
        lists = ((column, cell if isinstance(cell, list) else [cell]) for column, cell in cells)
        return {(column, value) for column, cell in lists for value in cell if value is not None}

    def best_with_room(gains: NDArray[np.float64]) -> int | None:
        for position in np.flatnonzero(free)[np.argsort(-gains[free], kind="stable")]:
            if all(used[use] < caps[use[0]] for use in uses(position)):
                return int(position)
            free[position] = False
        return None

    while len(chosen) < k and free.any():
        gains = np.asarray(objective.gains(candidates, tuple(chosen)), np.float64)
        if gains.shape != rows.shape or np.isnan(gains[free]).any():
            got = f"shape {gains.shape}" if gains.shape != rows.shape else "NaN"
            raise InputError(f"expected {len(rows)} gains, one a candidate, got {got}", "objective")
        is_pin = len(chosen) < len(pinned)
        position = int((rows == pinned[len(chosen)]).argmax()) if is_pin else best_with_room(gains)
        if position is None:
            break
        chosen.append(position)
        gained.append(float(gains[position]))
        used.update(uses(position))
        free[position] = False
    return rows[chosen].tolist(), gained
