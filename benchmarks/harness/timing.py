"""Times a contender on distinct users, and has the judge rescore every answer."""

import gc
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from .contenders import Contender
from .scoring import Doubles, Judge
from .workloads import History

TARGET = 0.99
_LONGEST_PASS = 1.5  # seconds; a slow contender then stops, but not before _FEWEST_USERS
_FEWEST_USERS, _GLIMPSE = 20, 100
_ROUNDS = 5
_HOPELESS = 50_000  # µs
_CACHE_FILLER = np.ones(2**23)


@dataclass(frozen=True)
class Result:
    contender: str
    setting: int
    users: int
    quality: float
    quality_p5: float
    median_us: float
    p99_us: float


def best_of(curve: Iterable[Result], target: float = TARGET) -> Result:
    """Returns the result of the lowest setting that reaches the target, or else the nearest."""
    return max(curve, key=lambda result: (min(result.quality, target), -result.setting))


@dataclass(frozen=True)
class Panel:
    judge: Judge
    k: int
    warm_up: list[History]
    users: list[History]
    best: Doubles
    _prepared: dict[object, list[Any]] = field(default_factory=dict)

    def run(self, contender: Contender, setting: int, hurry: float = 0) -> Result:
        """Times one setting. Stops early if the first users' quality is below `hurry`."""
        answer = contender.configure(setting)
        if contender.prepare not in self._prepared:
            everyone = [*self.warm_up, *self.users]
            self._prepared[contender.prepare] = [contender.prepare(self.judge, u) for u in everyone]
        prepared = self._prepared[contender.prepare]
        warm_up, users = prepared[: len(self.warm_up)], prepared[len(self.warm_up) :]
        _CACHE_FILLER.sum()  # pushes what an earlier pass read out of the CPU's caches
        deadline = perf_counter() + _LONGEST_PASS / 10
        for user in warm_up:
            if perf_counter() < deadline:
                answer(user)
        offers: list[Iterable[Any]] = []
        seconds = []
        deadline = perf_counter() + _LONGEST_PASS
        gc.disable()
        for user in users:
            started = perf_counter()
            offer = answer(user)
            seconds.append(perf_counter() - started)
            offers.append(offer)
            if started > deadline and len(offers) >= _FEWEST_USERS:
                break
            if hurry and len(offers) == _GLIMPSE and self._ratios(contender, offers).mean() < hurry:
                break
        gc.enable()
        ratios = self._ratios(contender, offers)
        median, p99 = np.percentile(seconds, [50, 99]) * 1e6
        quality, p5 = float(ratios.mean()), float(np.percentile(ratios, 5))
        return Result(contender.name, setting, len(ratios), quality, p5, median, p99)

    def _ratios(self, contender: Contender, offers: list[Iterable[Any]]) -> Doubles:
        pairs = zip(offers, self.users, strict=False)
        found = [self.judge.value(map(contender.row_of, ids), rows, self.k) for ids, rows in pairs]
        ratios: Doubles = np.array(found) / self.best[: len(found)]
        return ratios

    def sweep(
        self,
        contender: Contender,
        target: float = TARGET,
        may_stall: bool = True,
        hopeless: float = _HOPELESS,
    ) -> Iterator[Result]:
        """Tries ever higher settings, until one reaches the target or more time twice hardly helps.

        No setting is tried beyond one that takes `hopeless` µs.
        """
        last, stalls, missed = None, 0, None
        for setting in contender.settings:
            result = self.run(contender, setting, hurry=1 - 4 * (1 - target))
            yield result
            if result.quality >= target:
                yield from self._narrow(contender, missed or setting, setting, target)
                return
            if last is None or result.median_us > 1.3 * last.median_us:
                gained = result.quality - last.quality if last else 1
                stalls = stalls + 1 if gained < 0.1 * (target - result.quality) else 0
                last = result
            if (may_stall and stalls == 2) or result.median_us > hopeless:
                return
            missed = setting

    def _narrow(self, contender: Contender, low: int, high: int, target: float) -> Iterator[Result]:
        """Bisect between the setting that missed and the one that reached, to within a tenth."""
        while high - low > max(1, low // 10):
            result = self.run(contender, (low + high) // 2)
            yield result
            low, high = (
                (low, result.setting) if result.quality >= target else (result.setting, high)
            )

    def race(self, finalists: list[tuple[Contender, Result]]) -> list[Result]:
        """Times the quick finalists again, in turns, so that drift in speed affects all alike."""
        quick = [
            (contender, result)
            for contender, result in finalists
            if result.users == len(self.users)
            and (result.quality >= TARGET or contender.name.startswith("offerset fast"))
        ]
        rounds = [[self.run(c, result.setting) for c, result in quick] for _ in range(_ROUNDS)]
        timed = {
            runs[0].contender: replace(
                runs[0],
                median_us=float(np.median([run.median_us for run in runs])),
                p99_us=float(np.median([run.p99_us for run in runs])),
            )
            for runs in zip(*rounds, strict=True)
        }
        return [timed.get(result.contender, result) for _, result in finalists]
