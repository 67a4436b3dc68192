"""Follows the gradient, on all cores.

A step's examples are cut into parts of a fixed size, and their gradients are added in a fixed
order, so the result does not depend on the number of cores. The rate stays constant, and the result
is an average of the parameters over time. Training can so be judged at any point, and then go on.
"""

import copy
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from offerset import _native
from offerset._model import unit_vectors

from .._runtime import cores
from .batches import RivalSampler, Runs, endless_runs, examples_of
from .design import Design
from .learned import Learned
from .loss import Gradient, gradient_of
from .network import Floats, ItemTables, Network
from .sequences import Sequences

_WARM_UP = 20  # steps
_WEIGHT_DECAY = 0.05
_FLOOR = 0.1  # see native/learning/row_optimiser.h
_AVERAGED = 6  # times in an epoch
_MASKS = 4096  # of dropout, drawn once


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our own threads use the cores, and BLAS rounds otherwise with each number of threads."""
    limit: AbstractContextManager[Any] = threadpool_limits(1, "blas")
    return limit


class _Adam:
    def __init__(self, values: Floats, rate: float, weight_decay: float = 0) -> None:
        self._values, self._rate, self._weight_decay = values, rate, weight_decay
        self._mean, self._square = np.zeros_like(values), np.zeros_like(values)

    def step(self, gradient: Floats, number: int, share: float) -> None:
        rate = share * self._rate
        self._mean += 0.1 * (gradient + 1e-20 - self._mean)  # 1e-20 keeps subnormal numbers away
        self._square += 0.01 * (gradient * gradient + 1e-20 - self._square)
        unbiased = rate * (1 - 0.99**number) ** 0.5 / (1 - 0.9**number)
        self._values *= 1 - rate * self._weight_decay
        self._values -= unbiased * self._mean / (np.sqrt(self._square) + 1e-6)


class Trainer:
    def __init__(
        self,
        sequences: Sequences,
        design: Design,
        start: Floats,
        seed: int,
        *,
        frozen: bool = False,
    ) -> None:
        """`start` has unit vectors or zeros. If `frozen`, they are the result's vectors."""
        self._sequences, self._design, self._frozen = sequences, design, start if frozen else None
        self._rng = rng = np.random.default_rng(seed)
        items = (
            start if frozen else 0.8 * start + 0.03 * rng.standard_normal(start.shape, np.float32)
        )
        popularity = sequences.popularity(tapered=design.horizon > 1)
        prior = 0.6 * (popularity - popularity.mean())[:, None]
        self._tables = tables = ItemTables(items, np.zeros_like(items), prior)
        self._network = network = Network.initial(design, start.shape[1], rng)
        self._average = copy.deepcopy((tables, network))

        self._items = _native.RowOptimiser(tables.items, _WEIGHT_DECAY, _FLOOR)
        self._corrections = _native.RowOptimiser(tables.corrections, _WEIGHT_DECAY, _FLOOR)
        self._prior = _native.RowOptimiser(tables.prior, 0, 0.1 * _FLOOR)
        self._shared = {
            name: _Adam(values, 0.0035, _WEIGHT_DECAY)
            if name in ("layer", "output")
            else _Adam(values, 0.01)
            for name, values in vars(network).items()
            if design.learns_blend or name not in ("mix", "log_blends")
        }

        kept = rng.random((_MASKS, start.shape[1])) >= design.dropout
        self._masks = (kept / (1 - design.dropout)).astype(np.float32)
        self._rivals = RivalSampler(sequences, rng)
        examples = design.examples(sequences)
        # Larger parts waste less time in Python, but a small log needs many steps.
        self._parts, size = (2, 256) if examples < 4e5 else (4, 384) if examples < 4e6 else (8, 512)
        self._runs = endless_runs(sequences, size, design.taper, rng)
        self._steps_in_epoch = examples / (self._parts * size)
        self._steps = self._averaged = 0

    def train(self, epochs: float, advance: Callable[[float], None] = lambda _: None) -> None:
        """Goes on until it has done so many in all. `advance` is told each part of an epoch."""
        last = int(np.ceil(epochs * self._steps_in_epoch))
        between = int(np.clip(self._steps_in_epoch / _AVERAGED, 1, 200))
        with one_blas_thread(), ThreadPoolExecutor(cores()) as pool:
            while self._steps < last:
                self._steps += 1
                parts, seeds = (
                    islice(self._runs, self._parts),
                    self._rng.integers(2**63, size=self._parts),
                )
                gradients = list(pool.map(self._gradient, parts, seeds))
                list(pool.map(lambda update: update(), self._updates(gradients)))
                if self._steps % between == 0 or self._steps == last:
                    self._add_to_average()
                advance(1 / self._steps_in_epoch)

    def learned(self) -> Learned:
        tables, network = self._average
        history_vectors = tables.history_vectors(np.arange(len(tables.items)))
        is_seen = self._sequences.users_of_items() > 0
        if (vectors := self._frozen) is None:
            vectors, _ = unit_vectors(tables.items)
            vectors[~is_seen] = 0
        # An embedding that is no item's stands for itself, so a typical item should nearly do so.
        scale = 1 / float(np.median(np.linalg.norm(history_vectors, axis=1)[is_seen]))
        history_vectors *= scale
        history_vectors[~is_seen] = vectors[~is_seen]
        return Learned(
            vectors, tables.prior[:, 0].copy(), network.user_model(scale), history_vectors
        )

    def _gradient(self, runs: Runs, seed: int) -> Gradient:
        rng, design, items = np.random.default_rng(seed), self._design, self._sequences.items
        histories, futures = examples_of(runs, items, design.horizon)
        dropout = self._masks.take(rng.integers(_MASKS, size=len(histories.items)), axis=0)
        rivals = self._rivals.draw(rng)
        return gradient_of(
            self._tables, self._network, design.sigma, histories, futures, rivals, items, dropout
        )

    def _updates(self, gradients: list[Gradient]) -> list[Callable[[], None]]:
        """They touch separate parameters, so they may run at once."""
        share = min(1, self._steps / _WARM_UP)
        rate, of_histories = share * self._design.rate, [each.history_vectors for each in gradients]

        def update_others() -> None:
            self._prior.step([each.prior for each in gradients], 0.3 * rate)
            for name, optimiser in self._shared.items():
                first, *others = (getattr(each.network, name) for each in gradients)
                optimiser.step(sum(others, first), self._steps, share)

        updates: list[Callable[[], None]] = [update_others]
        updates.append(partial(self._corrections.step, of_histories, rate))
        if self._frozen is None:
            of_items = of_histories + [each.offered for each in gradients]
            updates.insert(0, partial(self._items.step, of_items, rate))
        return updates

    def _add_to_average(self) -> None:
        """The n-th value counts as n², so the early ones fade."""
        self._averaged += 1
        share = min(1, 3 / self._averaged)
        for average, current in zip(self._average, (self._tables, self._network), strict=True):
            for mean, values in zip(vars(average).values(), vars(current).values(), strict=True):
                mean -= values
                mean *= 1 - share
                mean += values
