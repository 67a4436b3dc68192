"""Chooses what `fast` mode reads, by trying plans on sample users against the exact answer."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from offerset import _native
from offerset._search import search_parameters
from offerset._store import FastPlan, Level, Quality

from .._options import BuildOptions
from .._runtime import parallel_map
from .users import User, Users, answer

_MARGINS = (0.5, 0.65, 0.8, 1.0, 1.25, 1.5, 2.0, 3.0)
_PATIENCES = tuple(500 * 2**step for step in range(10))
_BUCKET_LIMITS = (8, 24, 72, 216)
_DEVIATIONS = 2  # the lower confidence bound lies this many standard errors below the mean
# The next three are multiples of the allowed loss, which is 1 - target_quality.
_GAP = 2  # an item must beat the last pick by this much to be looked for
_FAR = 8  # a plan that loses this much turns two dials at a time
_TAIL = 3  # what the 5th-percentile user may lose

# Work, in units of one row read in order. Counted and not timed, so a seed fixes the plan.
_BUCKET_ROW, _PROBE, _EXACT_ITEM = 2, 10, 30
_SCAN_ROW, _SCAN = 0.6, 2000

_Notches = tuple[int, ...]  # a position on each dial: tables, bucket limit, margin, patience
_MOVES = ((1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1), (1, 1, 0, 0), (0, 0, 1, 1))


@dataclass(frozen=True)
class _Trial:
    plan: FastPlan
    ratios: NDArray[np.float64]
    candidates: float
    cost: float

    @property
    def lower_bound(self) -> float:
        return float(self.ratios.mean() - _DEVIATIONS * self.ratios.std() / len(self.ratios) ** 0.5)

    @property
    def fifth_percentile(self) -> float:
        return float(np.percentile(self.ratios, 5))

    @property
    def loss(self) -> float:
        return max(1 - self.lower_bound, (1 - self.fifth_percentile) / _TAIL)


class _Panel:
    """Users and their exact answers."""

    def __init__(self, index: _native.Index, dim: int, levels: list[Level], users: list[User]):
        self._index, self._dim, self._levels, self._users = index, dim, levels, users
        self._exact = np.array([a.log_conversion for a in self._answers(SCAN)])

    def _answers(self, plan: FastPlan) -> list[_native.Answer]:
        parameters = search_parameters("fast", plan, self._levels)
        return parallel_map(
            lambda user: answer(self._index, self._dim, user, parameters), self._users
        )

    def trial(self, plan: FastPlan) -> _Trial:
        answers = self._answers(plan)
        ratios = ratios_of(np.array([a.log_conversion for a in answers]), self._exact)
        work = [
            a.nodes + a.candidates + (_BUCKET_ROW - 1) * a.from_cells + _EXACT_ITEM * a.evaluated
            for a in answers
        ]
        probes = plan.tables * np.mean([len(user) for user in self._users])
        candidates = float(np.mean([a.candidates for a in answers]))
        return _Trial(plan, ratios, candidates, float(np.mean(work) + _PROBE * probes))


SCAN = FastPlan(tables=0, bucket_limit=0, margin=1.0, patience=500, gap=0, scan=True)


def plan(
    index: _native.Index,
    dim: int,
    levels: list[Level],
    users: Users,
    options: BuildOptions,
    scan: bool,
) -> tuple[FastPlan, Quality]:
    """The cheapest plan found that reaches the target, and what it does for held-out users."""
    chosen = SCAN
    if not scan:
        chosen = _search(_Panel(index, dim, levels, users.planning), levels[0], options)
    measured = _Panel(index, dim, levels, users.held_out).trial(chosen)
    quality = quality_of(options.target_quality, measured.candidates, measured.ratios)
    return chosen, replace(quality, users_from=users.source)


def ratios_of(found: NDArray[np.float64], exact: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the logarithms of conversions. A user whom nothing attracts loses nothing."""
    attracted = np.isfinite(exact)
    ratios = np.ones(len(found))
    ratios[attracted] = np.exp(np.minimum(0, found[attracted] - exact[attracted]))
    return ratios


def quality_of(target: float, candidates: float, ratios: NDArray[np.float64]) -> Quality:
    measured = _Trial(SCAN, ratios, candidates, 0)
    return Quality(
        target=target,
        mean=round(float(ratios.mean()), 5),
        lower_bound=round(measured.lower_bound, 5),
        fifth_percentile=round(measured.fifth_percentile, 5),
        mean_candidates=round(candidates, 1),
        users=len(ratios),
        users_from="catalog",
    )


def _search(panel: _Panel, finest: Level, options: BuildOptions) -> FastPlan:
    """Turn up whichever dial buys the most quality for its work, then turn down what is spare."""
    most = finest.tables * len(finest.cells)
    tables = sorted({2, 4, *range(finest.tables, most + 1, finest.tables)})
    dials = (tables, _BUCKET_LIMITS, _MARGINS, _PATIENCES)
    allowed = 1 - options.target_quality
    tried: dict[_Notches, _Trial] = {}

    def trial(at: _Notches) -> _Trial:
        if at not in tried:
            values = (tables[at[0]], _BUCKET_LIMITS[at[1]], _MARGINS[at[2]], _PATIENCES[at[3]])
            tried[at] = panel.trial(
                FastPlan(*values, round(_GAP * allowed, 6), options.max_candidates)
            )
        return tried[at]

    def neighbours(at: _Notches, sign: int) -> list[_Notches]:
        moved = [
            tuple(n + sign * step for n, step in zip(at, move, strict=True)) for move in _MOVES
        ]
        return [to for to in moved if all(0 <= n < len(d) for n, d in zip(to, dials, strict=True))]

    def worth(at: _Notches, to: _Notches) -> float:
        gained = math.log((trial(at).loss + 1e-6) / (trial(to).loss + 1e-6))
        return gained / max(math.log(trial(to).cost / trial(at).cost), 0.01)

    # Past this much work, reading every item in order is quicker than choosing which to read.
    scan_cost = math.inf if options.max_candidates else _SCAN_ROW * finest.cells[0].items + _SCAN
    at: _Notches = (0, 0, 0, 0)
    while trial(at).loss > allowed and trial(at).cost < scan_cost and (steps := neighbours(at, 1)):
        if trial(at).loss > _FAR * allowed:  # no single dial will do, so none is tried alone
            steps = [to for to in steps if sum(to) == sum(at) + 2] or steps
        at = steps[int(np.argmax([worth(at, to) for to in steps]))]

    def cheapest() -> _Notches | None:
        reached = [
            notches
            for notches, result in tried.items()
            if result.loss <= allowed and result.cost < scan_cost
        ]
        return min(reached, key=lambda notches: tried[notches].cost, default=None)

    best, settled = cheapest(), None
    while best is not None and best != settled:
        for to in neighbours(best, -1):
            trial(to)
        best, settled = cheapest(), best
    if best is not None:
        return tried[best].plan
    if options.max_candidates is None:
        return SCAN
    return min(tried.values(), key=lambda result: result.loss).plan
