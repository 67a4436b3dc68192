"""The parameters, and the way from histories to types and back.

native/query/user_model.h has the formulas, and serves them. A history vector is an item's row of
`items` plus half its row of `corrections`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from offerset import _native
from offerset._model import UserModel

from .batches import Histories
from .design import Design

Floats = NDArray[np.float32]

CORRECTION_SHARE = 0.5
_OUTPUT_SCALE = 0.1  # so that the hidden layer sets in gently


@dataclass
class ItemTables:
    """The parameters that have a row for each item."""

    items: Floats
    corrections: Floats
    prior: Floats  # [items, 1]

    def history_vectors(self, rows: NDArray[np.int64]) -> Floats:
        vectors: Floats = self.corrections.take(rows, axis=0)
        vectors *= CORRECTION_SHARE
        vectors += self.items.take(rows, axis=0)
        return vectors


@dataclass
class Network:
    """The parameters that all items share, or their gradients."""

    decay_logits: Floats  # [summaries, dim]
    mix: Floats
    layer: Floats  # [summaries * dim, 2 * hidden]: the values, then the gates
    bias: Floats
    output: Floats  # [hidden, dim]
    log_blends: Floats  # by age
    log_weights: Floats

    @classmethod
    def initial(cls, design: Design, dim: int, rng: np.random.Generator) -> Self:
        decays, count = np.array(design.decays), len(design.decays)
        arrays = (
            np.log(decays / (1 - decays))[:, None].repeat(dim, axis=1),
            np.full((count, dim), 0.5 / count**0.5),
            rng.standard_normal((count * dim, 2 * design.hidden)) / count**0.5,
            np.zeros(2 * design.hidden),
            np.zeros((design.hidden, dim)),
            np.full(design.types, np.log(design.blend)),
            -0.2 * np.arange(design.types),
        )
        return cls(*(array.astype(np.float32) for array in arrays))

    @property
    def decays(self) -> Floats:
        decays: Floats = 0.5 + 0.5 * np.tanh(0.5 * self.decay_logits)
        return decays

    def user_model(self, scale: float) -> UserModel:
        """For history vectors that have been multiplied by `scale`."""
        values, gates = np.split(np.vstack([self.layer, self.bias]).T, 2)
        arrays = (
            self.decays,
            self.mix,
            gates,
            values,
            _OUTPUT_SCALE * self.output,
            scale * np.exp(self.log_blends),
            np.exp(self.log_weights - self.log_weights.max()),
        )
        return UserModel(*(np.array(array, np.float32, order="C") for array in arrays))


class Unit:
    """Vectors scaled to unit length, along their last axis."""

    def __init__(self, vectors: Floats) -> None:
        self._inverse = np.reciprocal(np.sqrt(_dots(vectors, vectors)) + np.float32(1e-6))
        self.vectors: Floats = vectors * self._inverse

    def backward(self, gradient: Floats) -> Floats:
        """Turns the gradient of the unit vectors, in place, into that of the given ones."""
        gradient -= self.vectors * _dots(gradient, self.vectors)
        gradient *= self._inverse
        return gradient


def _dots(a: Floats, b: Floats) -> Floats:
    dots: Floats = np.einsum("...i,...i->...", a, b)[..., None]
    return dots


class TypePass:
    """The types of some histories, with what is needed to go backward."""

    def __init__(self, network: Network, entries: Floats, histories: Histories) -> None:
        self._network, self._entries, self._histories = network, entries, histories
        first, end, count = histories.first, histories.end, len(histories.end)
        self._decays = network.decays
        summaries = np.empty((count, self._decays.size), np.float32)
        _native.summarise(self._decays, entries, first, end, summaries)
        self._summaries = Unit(summaries.reshape(count, *self._decays.shape))
        self._x = self._summaries.vectors.reshape(count, -1)

        self._values, gates = np.split(self._x @ network.layer + network.bias, 2, axis=1)
        self._gates = np.maximum(gates, 0)
        self._hidden = self._values * self._gates
        self._context = np.einsum("hsi,si->hi", self._summaries.vectors, network.mix)
        self._context += _OUTPUT_SCALE * (self._hidden @ network.output)

        latest = end[:, None] - 1 - np.arange(len(network.log_weights))
        self._own = np.maximum(latest, first[:, None])  # a short history's spare types weigh 0
        self._blends = np.exp(network.log_blends)
        self._types = Unit(
            entries.take(self._own, axis=0) + self._blends[:, None] * self._context[:, None]
        )
        self.types = self._types.vectors  # [histories, types, dim]
        self.weights: Floats = np.exp(network.log_weights) * (latest >= first[:, None])

    def backward(self, of_types: Floats, of_log_weights: Floats) -> tuple[Network, Floats]:
        """The gradients of the network and of the entries."""
        network, summaries = self._network, self._summaries.vectors
        of_sums, of_entries = self._types.backward(of_types), np.zeros_like(self._entries)
        _native.add_rows(of_entries, self._own.ravel(), of_sums.reshape(self._own.size, -1))
        of_context = self._blends @ of_sums

        of_output = _OUTPUT_SCALE * of_context
        of_hidden = of_output @ network.output.T
        of_layer = np.hstack(
            [of_hidden * self._gates, of_hidden * self._values * (self._gates > 0)]
        )
        of_x = (of_layer @ network.layer.T).reshape(summaries.shape)
        of_x += of_context[:, None] * network.mix

        of_decays = np.zeros_like(self._decays)
        of_summaries = self._summaries.backward(of_x).reshape(self._x.shape)
        first, end = self._histories.first, self._histories.end
        _native.add_summary_gradients(
            self._decays, self._entries, first, end, of_summaries, of_entries, of_decays
        )
        gradient = Network(
            decay_logits=of_decays * self._decays * (1 - self._decays),
            mix=np.einsum("hsi,hi->si", summaries, of_context),
            layer=self._x.T @ of_layer,
            bias=of_layer.sum(axis=0),
            output=self._hidden.T @ of_output,
            log_blends=self._blends * np.einsum("hti,hi->t", of_sums, self._context),
            log_weights=of_log_weights.sum(axis=0),
        )
        return gradient, of_entries
