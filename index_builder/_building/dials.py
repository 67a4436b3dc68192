"""Looks for the least work that reaches a quality, among settings that each trade the two."""

import math
from collections.abc import Callable, Sequence

from .panel import Outcome

Notches = tuple[int, ...]  # a position on each dial

_FAR = 8  # settings that lose this many times what is allowed move by two notches at a time
_FLAT = 0.97  # figures with a ratio above this count as the same


class Dials:
    """Dial i has sizes[i] notches, and a higher one reads more. A move turns one or two notches."""

    def __init__(
        self, sizes: Sequence[int], moves: Sequence[Notches], outcome: Callable[[Notches], Outcome]
    ) -> None:
        self._sizes, self._moves, self._outcome = sizes, moves, outcome
        self._tried: dict[Notches, Outcome] = {}

    def outcome(self, at: Notches) -> Outcome:
        if at not in self._tried:
            self._tried[at] = self._outcome(at)
        return self._tried[at]

    def cheapest(self, allowed_loss: float, most_work: float) -> Notches | None:
        """Returns the cheapest setting found that is within the allowed loss, or None.

        It turns up whichever dial buys most quality for its work, then turns down what is spare.
        """
        at = (0,) * len(self._sizes)
        while (own := self.outcome(at)).loss > allowed_loss and own.work < most_work:
            if not (steps := self._neighbours(at, 1)):
                break
            if own.loss > _FAR * allowed_loss:  # no single notch will do, so none is tried alone
                steps = [to for to in steps if sum(to) == sum(at) + 2] or steps
            at = max(steps, key=lambda to: _worth(own, self.outcome(to)))
            if self.outcome(at).loss > _FLAT * own.loss:  # cross the plateau on all cheap dials
                cheap = [to for to in steps if _FLAT * self.outcome(to).work < own.work]
                at = tuple(max(notches) for notches in zip(at, *cheap, strict=True))

        best, settled = self._cheapest_tried(allowed_loss, most_work), None
        while best is not None and best != settled:
            for to in self._neighbours(best, -1):
                self.outcome(to)
            best, settled = self._cheapest_tried(allowed_loss, most_work), best
        return best

    def best_tried(self) -> Notches:
        return min(self._tried, key=lambda at: self._tried[at].loss)

    def _neighbours(self, at: Notches, sign: int) -> list[Notches]:
        moved = (
            tuple(n + sign * step for n, step in zip(at, move, strict=True)) for move in self._moves
        )
        return [to for to in moved if all(0 <= n < s for n, s in zip(to, self._sizes, strict=True))]

    def _cheapest_tried(self, allowed_loss: float, most_work: float) -> Notches | None:
        reached = [
            at
            for at, own in self._tried.items()
            if own.loss <= allowed_loss and own.work < most_work
        ]
        return min(reached, key=lambda at: self._tried[at].work, default=None)


def _worth(before: Outcome, after: Outcome) -> float:
    gained = math.log((before.loss + 1e-6) / (after.loss + 1e-6))
    return gained / max(math.log(after.work / before.work), 0.01)
