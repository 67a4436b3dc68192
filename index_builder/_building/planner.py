"""Chooses what `lss` and `fast` read, by trying plans on sample users against the exact answer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from offerset import _native
from offerset._search import fast_parameters, lss_parameters
from offerset._store import Arrays, Cell, CellHash, FastPlan, Level, Quality, open_cells

from .._options import BuildOptions
from .cells import CellWriter
from .collisions import MOST_REACH, Pairs
from .dials import Dials, Notches
from .fast_plans import SCAN, FastPlanner
from .levels import CellDesign
from .panel import Panel
from .users import Users

_SCAN_ROW, _SCAN = 0.6, 2000  # the work of a scan

# The dials of `lss` lengthen the reach of level 1, and of the other levels.
_NOTCH, _NOTCHES = 0.1, 13  # a notch gives about 1.4 times the buckets
_LSS_MOVES = ((1, 0), (0, 1), (2, 0), (0, 2))
_FEWEST_REPETITIONS = 2
_MOST_REPETITIONS = 3  # with more, an index would pass three times its vectors
_FEW_PROBES = (2, 3)  # if these notches are not enough, more cells are cheaper than more probes
_LSS_USERS, _PAIRS = 300, 400
_LSS_WORK = 300_000  # `lss` gives up past this much work, or past the work of two scans


class Plans(NamedTuple):
    """The manifest's fields that planning decides."""

    levels: list[Level]
    fast: FastPlan
    from_items: FastPlan | None
    from_outside: FastPlan | None
    quality: Quality
    outside_quality: Quality
    lss_quality: Quality


@dataclass(frozen=True)
class Planner:
    arrays: Arrays
    index_with: Callable[[list[list[Cell]]], _native.Index]
    users: Users
    options: BuildOptions

    def plan(self, design: CellDesign, cells: CellWriter) -> Plans:
        """Returns the cheapest plans that reach the target, and their held-out quality."""
        levels = cells.levels(design.repetitions or _FEWEST_REPETITIONS)
        if design.planned:
            sampled = _Sampling(self, levels)
            if not design.repetitions and not sampled.needs_few_probes():
                sampled = _Sampling(self, cells.levels(_MOST_REPETITIONS))
            levels = sampled.cheapest()
        opened = open_cells(self.arrays, levels)
        levels = [self._measured(*pair) for pair in zip(levels, opened, strict=True)]
        index = self.index_with(opened)
        fast, outside, items = SCAN, None, None
        if design.planned:
            cap = self.options.max_candidates
            planner = FastPlanner(index, levels, self.panel, self.allowed_loss, cap, self.scan_work)
            fast = planner.unlinked()
            outside = planner.from_outside(fast, is_shard=self.options.shards > 1)
            items = planner.from_items(fast, outside)

        held_out = Panel(index, self.arrays["vectors"].shape[1], self.users.held_out)
        quality, outside_quality, lss_quality = (
            held_out.outcome(index, each).quality(self.options.target_quality, self.users.source)
            for each in (
                fast_parameters(levels, fast, outside, items),
                fast_parameters(levels, fast, outside),
                lss_parameters(levels),
            )
        )
        return Plans(levels, fast, items, outside, quality, outside_quality, lss_quality)

    @cached_property
    def panel(self) -> Panel:
        return Panel(self.index_with([]), self.arrays["vectors"].shape[1], self.users.planning)

    @property
    def allowed_loss(self) -> float:
        return 1 - self.options.target_quality

    @property
    def scan_work(self) -> float:
        return _SCAN_ROW * len(self.arrays["by_prior"]) + _SCAN

    def pairs(self, level: Level, cells: list[Cell]) -> tuple[Pairs, list[CellHash]]:
        """Returns the pairs on which to measure a level's recall, and its cells' hashes.

        There are no hashes if there is nothing to measure. A level always gets the same pairs.
        """
        rng, rows = np.random.default_rng(level.cells[0].seed), cells[0].members()
        members = self.arrays["vectors"][rng.choice(rows, _PAIRS if len(rows) else 0)]
        hashes = [cell.hash for cell in cells if cell.hash and len(rows)]
        return Pairs.at(level.radius, members, rng), hashes

    def _measured(self, level: Level, cells: list[Cell]) -> Level:
        pairs, hashes = self.pairs(level, cells)
        if not hashes:
            return level
        recall = pairs.recall(hashes, level.reach or 0)
        owners, _ = hashes[0].near(pairs.points, level.reach or 0)
        return replace(
            level, recall=round(recall, 3), probes=round(len(owners) / _PAIRS / level.tables, 1)
        )


class _Sampling:
    """The plans of `lss` on these cells. Each has the recall that the paper needs."""

    def __init__(self, planner: Planner, levels: list[Level]) -> None:
        self._planner, self._levels = planner, levels
        cells = open_cells(planner.arrays, levels)
        measures = [planner.pairs(*pair) for pair in zip(levels, cells, strict=True)]
        self._least = [pairs.least_reach(hashes) if hashes else 0 for pairs, hashes in measures]
        index = planner.index_with(cells)
        self._dials = Dials(
            [_NOTCHES] * 2,
            _LSS_MOVES,
            lambda at: planner.panel.outcome(
                index, lss_parameters(self._at(at)), _LSS_USERS, planner.allowed_loss
            ),
        )

    def needs_few_probes(self) -> bool:
        allowed = self._planner.allowed_loss
        return any(self._dials.outcome(at).loss <= allowed for at in ((0, 0), _FEW_PROBES))

    def cheapest(self) -> list[Level]:
        most_work = max(_LSS_WORK, 2 * self._planner.scan_work)
        best = self._dials.cheapest(self._planner.allowed_loss, most_work)
        return self._at(best or self._dials.best_tried())

    def _at(self, at: Notches) -> list[Level]:
        return [
            level
            if level.family == "whole"
            else replace(level, reach=round(min(MOST_REACH, least + _NOTCH * at[r > 0]), 2))
            for r, (level, least) in enumerate(zip(self._levels, self._least, strict=True))
        ]
