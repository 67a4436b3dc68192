"""Coordinate search, which tunes our settings and the baselines' alike."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from .validation import ValidationScores, beats

_Settings = TypeVar("_Settings", bound=Any)  # a frozen dataclass


def coordinate_search(
    start: _Settings,
    dials: Mapping[str, Sequence[Any]],
    scores_of: Callable[[_Settings], ValidationScores],
    joint_moves: Iterable[Mapping[str, int]] = (),
    errors: float = 0.5,
) -> tuple[_Settings, ValidationScores]:
    """Returns the best settings found from `start`, and their validation scores.

    Each dial is turned a notch at a time, for as long as that helps by `errors` standard errors.
    `dials` has the values that fields may take, in order. A joint move turns several at once.
    """
    judged = cache(scores_of)
    moves = [*({name: 1} for name in dials), *joint_moves]

    def moved(settings: _Settings, move: Mapping[str, int], sign: int) -> _Settings:
        notches = {n: dials[n].index(getattr(settings, n)) + sign * by for n, by in move.items()}
        if not all(0 <= notch < len(dials[name]) for name, notch in notches.items()):
            return settings
        return replace(settings, **{name: dials[name][notch] for name, notch in notches.items()})

    best, before = start, None
    while best != before:
        before = best
        for move in moves:
            for sign in (1, -1):
                while beats(judged(other := moved(best, move, sign)), judged(best), errors):
                    best = other
    return best, judged(best)
