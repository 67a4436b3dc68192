"""What training changes. native/learning/loss.h and network.h describe the arrays."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from offerset import _native
from offerset._model import UserModel

from .design import Design

Floats = NDArray[np.float32]


class Network(NamedTuple):
    """The parameters that all items share, or a number for each of them."""

    decay_logits: Floats
    mix: Floats
    layer: Floats
    bias: Floats
    output: Floats
    log_blends: Floats
    log_weights: Floats

    @classmethod
    def within(cls, joined: Floats | None, design: Design, dim: int) -> tuple["Network", Floats]:
        """Returns the network as views of `joined`, and `joined`, which by default is zeros."""
        count, hidden, types = len(design.decays), design.hidden, (design.types,)
        shapes = [(count, dim)] * 2 + [
            (count * dim, 2 * hidden),
            (2 * hidden,),
            (hidden, dim),
            types,
            types,
        ]
        ends = np.cumsum([np.prod(shape) for shape in shapes])
        joined = np.zeros(ends[-1], np.float32) if joined is None else joined
        parts = zip(np.split(joined, ends[:-1]), shapes, strict=True)
        return cls(*(part.reshape(shape) for part, shape in parts)), joined


@dataclass
class Parameters:
    items: Floats
    corrections: Floats
    prior: Floats
    network: Floats

    @classmethod
    def initial(
        cls, items: Floats, prior: Floats, design: Design, rng: np.random.Generator
    ) -> Self:
        network, joined = Network.within(None, design, items.shape[1])
        decays, root = np.array(design.decays)[:, None], len(design.decays) ** 0.5
        network.decay_logits[:] = np.log(decays / (1 - decays))
        network.mix[:] = 0.5 / root
        network.layer[:] = rng.standard_normal(network.layer.shape) / root
        network.log_blends[:] = np.log(design.blend)
        network.log_weights[:] = -0.2 * np.arange(design.types)
        return cls(items, np.zeros_like(items), prior, joined)

    def history_vectors(self) -> Floats:
        vectors: Floats = _native.CORRECTION_SHARE * self.corrections
        vectors += self.items
        return vectors

    def user_model(self, design: Design, scale: float) -> UserModel:
        """Returns the user model for history vectors that have been multiplied by `scale`."""
        network, _ = Network.within(self.network, design, self.items.shape[1])
        values, gates = np.split(np.vstack([network.layer, network.bias]).T, 2)
        decays = 0.5 + 0.5 * np.tanh(0.5 * network.decay_logits)
        blends = scale * np.exp(network.log_blends)
        weights = np.exp(network.log_weights - network.log_weights.max())
        arrays = (decays, network.mix, gates, values, network.output, blends, weights)
        return UserModel(*(np.array(array, np.float32, order="C") for array in arrays))


def network_rates(design: Design, dim: int) -> tuple[Floats, Floats]:
    """Returns each parameter's learning rate and its weight decay in a step."""
    (rate, rates), (decay, decays) = (Network.within(None, design, dim) for _ in range(2))
    rates[:] = 0.01
    rate.layer[:], rate.output[:] = 0.0035, 0.00035  # so that the hidden layer sets in gently
    decay.layer[:] = decay.output[:] = 0.000175
    if not design.learns_blend:
        rate.mix[:] = rate.log_blends[:] = 0
    return rates, decays
