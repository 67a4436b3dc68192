"""How far each level is meant to reach, and how often it really finds an item that far away."""

import math

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from offerset._model import unit_vectors
from offerset._store import Cell, Level

from .draft import OfferFunction
from .users import User

_USERS, _PAIRS = 100, 500


def with_reach(
    levels: list[Level],
    cells: list[list[Cell]],
    vectors: NDArray[np.float32],
    sigma: float,
    users: list[User],
    offers: OfferFunction,
    rng: np.random.Generator,
) -> list[Level]:
    """The levels, with their `radius` and `recall` filled in.

    The finest level's radius is the distance of a typical offered item. A level that holds the
    share ρ of the items is meant for items that are worth ρ times as much. Worth falls as
    exp(cosine / sigma), so those lie at a cosine that is lower by sigma · ln(1/ρ).
    """
    if levels[0].family == "whole":
        return levels
    nearest = [(vectors[offers(user)] @ vectors[user].T).max(axis=1) for user in users[:_USERS]]
    finest = round(float(np.median(np.concatenate(nearest))), 4)
    measured = []
    for level, row in zip(levels, cells, strict=True):
        if level.family != "whole":
            share = max(1, level.cells[0].items) / max(1, levels[0].cells[0].items)
            cosine = min(1.0, max(0.0, finest + sigma * math.log(share)))
            recall = float(np.mean([_recall(cell, vectors, cosine, rng) for cell in row]))
            level = replace(
                level, radius=round(math.sqrt(2 - 2 * cosine), 3), recall=round(recall, 3)
            )
        measured.append(level)
    return measured


def _recall(
    cell: Cell, vectors: NDArray[np.float32], cosine: float, rng: np.random.Generator
) -> float:
    """How often a member shares a bucket with a point at this cosine, toward some other item."""
    if cell.hash is None or cell.rows.size == 0:
        return 1.0
    members = vectors[rng.choice(cell.rows[0], _PAIRS)]
    others = vectors[rng.integers(len(vectors), size=_PAIRS)] + 1e-3 * rng.standard_normal(
        members.shape
    )
    aside, _ = unit_vectors(others - (others * members).sum(axis=1, keepdims=True) * members)
    points = (cosine * members + math.sqrt(1 - cosine**2) * aside).astype(np.float32)
    return float((cell.hash.buckets(points) == cell.hash.buckets(members)).any(axis=1).mean())
