"""What each source of candidates earns: a search with each one left out in turn."""

from collections.abc import Collection, Iterator, Sequence

from msgspec.structs import replace

from index_builder._building.panel import Outcome, Panel
from offerset import Recommender
from offerset._native import Mode, RetrievalParameters, SearchParameters
from offerset._search import Snapshot, fast_parameters, readings_of


def stored(shop: Recommender) -> Snapshot:
    snapshot = shop._index.snapshot()  # noqa: SLF001
    assert isinstance(snapshot, Snapshot)
    return snapshot


class Searcher:
    """Searches one index, without shards or changes, in ways that no request can ask for."""

    def __init__(self, shop: Recommender, users: Sequence[Sequence[object]]) -> None:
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
        return SearchParameters(Mode.SAMPLED, RetrievalParameters(readings=chosen))

    def ablation(self) -> Iterator[tuple[str, Outcome]]:
        levels = self._manifest.levels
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

        plans = self._manifest.fast, self._manifest.from_outside, self._manifest.from_items
        yield "`fast`", self.outcome(fast_parameters(levels, *plans))
        yield "without the history's own rows", self.outcome(fast_parameters(levels, *plans[:2]))
        yield "without links", self.outcome(fast_parameters(levels, plans[0]))
        no_tables = replace(plans[0], tables=0)
        yield "without links or tables", self.outcome(fast_parameters(levels, no_tables))
        no_tree = replace(plans[0], patience=0)
        yield "without links or the tree", self.outcome(fast_parameters(levels, no_tree))
