"""What each source of candidates earns: a search with each one left out in turn."""

from collections.abc import Collection, Iterator

from index_builder._building.panel import Outcome, Panel
from offerset import Recommender
from offerset._native import Mode, Reading, SearchParameters
from offerset._search import Snapshot, fast_parameters, readings_of

_EVERY = 2**32 - 1


def stored(shop: Recommender) -> Snapshot:
    snapshot = shop._index.snapshot()  # noqa: SLF001
    assert isinstance(snapshot, Snapshot)
    return snapshot


class Searcher:
    """Searches one index, without shards or changes, in ways that no request can ask for."""

    def __init__(self, shop: Recommender, users: list[list[int]]) -> None:
        snapshot = stored(shop)
        self._index, self._manifest = snapshot.index, snapshot.generation.manifest
        in_rows = [snapshot.rows.ids.find(list(map(str, user))) for user in users]
        self._panel = Panel(self._index, self._manifest.dimension, in_rows)

    def outcome(self, parameters: SearchParameters) -> Outcome:
        return self._panel.outcome(self._index, parameters)

    def levels_only(self, kept: Collection[int], further: float = 0) -> SearchParameters:
        """`lss` mode on these levels, counted from 0."""
        levels = self._manifest.levels
        readings = readings_of(levels, [(level.reach or 0) + further for level in levels])
        chosen = [r for at, r in enumerate(readings) if at // len(levels[0].cells) in kept]
        return _sampled(chosen, _EVERY)

    def ablation(self) -> Iterator[tuple[str, Outcome]]:
        levels, plan = self._manifest.levels, self._manifest.fast
        every = range(len(levels))
        yield "`lss`", (whole := self.outcome(self.levels_only(every)))
        for r in every:
            yield f"without level {r + 1}", self.outcome(self.levels_only(set(every) - {r}))
        yield "level 1 alone", (alone := self.outcome(self.levels_only([0])))
        further = 0.0
        while alone.work < whole.work and further < 2:
            further += 0.05
            alone = self.outcome(self.levels_only([0], further))
        yield "level 1 alone, probed until it does as much work", alone

        yield "`fast`", self.outcome(fast_parameters(plan, levels))
        yield "without its tables", self.outcome(fast_parameters(plan, []))
        each = levels[0].tables
        tables = [min(each, left) for left in range(plan.tables, 0, -each)]
        own = [Reading(cell, 0, count, 0) for cell, count in enumerate(tables)]
        yield "without the tree", self.outcome(_sampled(own, plan.bucket_limit))


def _sampled(readings: list[Reading], bucket_limit: int) -> SearchParameters:
    return SearchParameters(Mode.SAMPLED, readings, bucket_limit, 0, 0, 0, _EVERY, 0)
