"""What each mode reads, as parameters of the native search."""

import numpy as np

from .._native import Mode, Reading, SearchParameters
from .._store import FastPlan, Level, Manifest

_NO_LIMIT = 2**32 - 1
_FULL_REACH = 0.25  # at least, in level 1: about three buckets of a table
# For an index that was built before `lss` mode was planned.
_UNPLANNED_REACH, _UNPLANNED_CANDIDATES = 0.6, 10_000


def parameters_by_mode(manifest: Manifest) -> dict[str, SearchParameters]:
    plan, levels, measured = manifest.fast, manifest.levels, manifest.lss_quality
    reaches = [max(level.reach or 0, 0 if r else _FULL_REACH) for r, level in enumerate(levels)]
    widest = readings_of(levels, reaches), _NO_LIMIT, plan.margin, plan.patience, 0, _NO_LIMIT, 0
    usual = measured.mean_candidates if measured else _UNPLANNED_CANDIDATES
    return {
        "fast": fast_parameters(plan, levels),
        "full": SearchParameters(Mode.EXACT if plan.scan else Mode.FULL, *widest),
        "exact": fast_parameters(plan, levels, scan=True),
        "lss": lss_parameters(levels, usual),
    }


def tree_parameters(margin: float, patience: int) -> SearchParameters:
    """For a search without cells or a plan."""
    return SearchParameters(Mode.FAST, [], 0, margin, patience, 0, _NO_LIMIT, 0)


def fast_parameters(plan: FastPlan, levels: list[Level], scan: bool = False) -> SearchParameters:
    cells = [(r, level.tables) for r, level in enumerate(levels) for _ in level.cells]
    before = np.cumsum([0] + [tables for _, tables in cells]).tolist()
    return SearchParameters(
        Mode.EXACT if scan or plan.scan else Mode.FAST,
        [
            Reading(cell, r, min(tables, plan.tables - before[cell]), 0)
            for cell, (r, tables) in enumerate(cells)
            if plan.tables > before[cell]
        ],
        plan.bucket_limit,
        plan.margin,
        plan.patience,
        plan.gap,
        min(plan.max_candidates or _NO_LIMIT, _NO_LIMIT),
        0,
    )


def lss_parameters(levels: list[Level], usual_candidates: float = 0) -> SearchParameters:
    reaches = [_UNPLANNED_REACH if level.reach is None else level.reach for level in levels]
    readings = readings_of(levels, reaches)
    return SearchParameters(
        Mode.SAMPLED, readings, _NO_LIMIT, 0, 0, 0, _NO_LIMIT, round(usual_candidates)
    )


def one_repetition(levels: list[Level], repetition: int) -> list[Reading]:
    readings = readings_of(levels, [level.reach or 0 for level in levels])
    return readings[repetition :: len(levels[0].cells)]


def readings_of(levels: list[Level], reaches: list[float]) -> list[Reading]:
    """Every table of every cell, with a reach for each level."""
    cells = [r for r, level in enumerate(levels) for _ in level.cells]
    return [Reading(cell, r, levels[r].tables, reaches[r]) for cell, r in enumerate(cells)]
