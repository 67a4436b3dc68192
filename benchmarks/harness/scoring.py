"""The harness's own objective and exhaustive greedy. It shares no code with the product."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .workloads import History, Vectors

Rows = NDArray[np.int64]
Doubles = NDArray[np.float64]

_CHUNK = 8192
_ENTRIES_AT_ONCE = 80


@dataclass(frozen=True)
class Judge:
    vectors: Vectors
    prior: Vectors
    sigma: float
    no_choice_utility: float
    allowed: NDArray[np.bool_] | None = None
    prices: Doubles | None = None  # if given, an offer's value is its revenue
    outside: Vectors | None = None  # the vectors of a history's rows past the last item
    user_model: Callable[[History], tuple[Vectors, Doubles]] | None = None  # types and weights

    def entries(self, history: History) -> Vectors:
        if self.outside is not None and history[0] >= len(self.vectors):
            return self.outside[history - len(self.vectors)]
        return self.vectors[history]

    def mixture(self, history: History) -> tuple[Vectors, Doubles]:
        """Returns the user's types, and weights that add up to 1."""
        if self.user_model:
            return self.user_model(history)
        return self.entries(history), np.full(len(history), 1 / len(history))

    def attraction(self, rows: Rows, types: Vectors) -> Doubles:
        cosines = self.vectors[rows].astype(np.float64) @ types.T
        exponents = (cosines - self.no_choice_utility) / self.sigma + self.prior[rows, None]
        return np.where(cosines > 0, np.exp(exponents), 0)

    def value(self, offer: Iterable[int], history: History, k: int) -> float:
        """Returns an offer's conversion, or with prices its revenue.

        Refuses an offer that is too long, repeats an item, or holds an excluded item.
        """
        rows = np.fromiter(offer, np.int64)
        has_excluded = (rows < 0).any() or (
            self.allowed is not None and not self.allowed[rows].all()
        )
        if has_excluded or len(rows) > k or len(set(rows) - set(history)) != len(rows):
            raise ValueError(f"{rows} is not a valid offer for the history {history}")
        types, weights = self.mixture(history)
        a = self.attraction(rows, types)
        worth = np.ones(len(rows)) if self.prices is None else self.prices[rows]
        return float(worth @ a / (1 + a.sum(axis=0)) @ weights)

    def best_conversions(self, users: list[History], k: int) -> Doubles:
        """Returns each user's conversion under greedy over the whole catalog."""
        step, best = max(1, _ENTRIES_AT_ONCE // len(users[0])), []
        for first in range(0, len(users), step):
            group = users[first : first + step]
            for history, bounds in zip(group, self.log_bounds(group), strict=True):
                bounds[history[history < len(bounds)]] = -np.inf
                best.append(self.value(self.greedy(history, bounds, k), history, k))
        return np.array(best)

    def log_bounds(self, users: list[History]) -> NDArray[np.float32]:
        """Returns [users, items]: ln of the mean of a(v, u) without its cut, a bound on gains."""
        types, weights = zip(*map(self.mixture, users), strict=True)
        entries = np.concatenate(types) / np.float32(self.sigma)
        shares = np.array(weights, np.float32)[:, None]
        bounds = np.empty((len(users), len(self.vectors)), np.float32)
        for start in range(0, len(self.vectors), _CHUNK):
            chunk = entries @ self.vectors[start : start + _CHUNK].T
            chunk -= 1 / self.sigma
            if self.sigma < 0.025:
                np.maximum(chunk, -80, out=chunk)  # float32 would underflow
            np.exp(chunk, out=chunk)
            bounds[:, start : start + _CHUNK] = (
                shares @ chunk.reshape(len(users), -1, chunk.shape[1])
            )[:, 0]
        np.log(bounds, out=bounds)
        bounds += self.prior + np.float32((1 - self.no_choice_utility) / self.sigma + 1e-3)
        return bounds

    def greedy(self, history: History, bounds: NDArray[np.float32], k: int) -> list[int]:
        """Runs greedy on the items with the best bounds, adding more until no other could win."""
        types, weights = self.mixture(history)
        sample = np.sort(bounds[::97])[::-1]
        for rank in (4 * k * 8**step // 10 for step in range(12)):
            cut = sample[rank] if rank < len(sample) else -np.inf
            rows = np.flatnonzero(bounds > cut)
            a, totals, gain = self.attraction(rows, types), np.ones(len(types)), 0.0
            picks: list[int] = []
            for _ in range(min(k, len(rows))):
                gains = a / totals / (totals + a) @ weights
                gains[picks] = -1
                picks.append(int(gains.argmax()))
                gain, totals = gains[picks[-1]], totals + a[picks[-1]]
            if cut == -np.inf or (len(picks) == k and gain >= np.exp(float(cut))):
                break
        return [int(row) for row in rows[picks]]
