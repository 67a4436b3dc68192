"""The loss of some examples, and its gradient.

An item's score is what it would convert if conversions were small:

    score(v) = exp(prior(v)) · Σ over types u of weight(u) · exp(v·u / sigma)

The loss is −ln(score(target) / Σ score(v)), averaged over an example's targets by their shares.
The sum is over the items that the user had not taken before, as only those would be offered. It
has the targets exactly, and estimates the rest from the rivals.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from offerset import _native

from .batches import Futures, Histories, Positions, Rivals
from .network import Floats, ItemTables, Network, TypePass, Unit

RowGradient = tuple[Positions, Floats]  # a row may occur several times


@dataclass(frozen=True)
class Gradient:
    loss: float
    network: Network
    history_vectors: RowGradient
    offered: RowGradient  # of `items`, as targets and as rivals
    prior: RowGradient


def gradient_of(
    tables: ItemTables,
    network: Network,
    sigma: float,
    histories: Histories,
    futures: Futures,
    rivals: Rivals,
    all_items: NDArray[np.int32],
    dropout: Floats,
) -> Gradient:
    """`all_items` is `Sequences.items`, and `dropout` a factor on each history vector."""
    entries = tables.history_vectors(histories.items)
    entries *= dropout
    users = TypePass(network, entries, histories)
    types, (count, _, dim) = users.types / np.float32(sigma), users.types.shape
    flat_types = types.reshape(-1, dim)

    rows, cut = np.concatenate([rivals.items, futures.items]), len(rivals.items)
    unit, odds = Unit(tables.items.take(rows, axis=0)), np.exp(tables.prior[rows, 0])
    rival_vectors, rival_odds = unit.vectors[:cut], odds[:cut] * rivals.weights
    places = cut + futures.places
    target_vectors = unit.vectors.take(places, axis=0)

    # This is the one large matrix. It is never scaled: factors go to the small side of a product.
    pulls = flat_types @ rival_vectors.T
    np.exp(pulls, out=pulls)
    _native.hide_taken(pulls, rivals.items, all_items, *futures.taken)
    rest = (pulls @ rival_odds).reshape(count, -1) * users.weights  # [examples, types]
    parts = np.exp(types @ target_vectors.transpose(0, 2, 1))  # [examples, types, horizon]
    parts *= users.weights[:, :, None] * (odds[places] * (futures.shares > 0))[:, None]
    scores = parts.sum(axis=1) + np.float32(1e-30)
    total = (rest.sum(axis=1) + scores.sum(axis=1))[:, None]
    loss = float((futures.shares * (np.log(total) - np.log(scores))).sum())

    # The gradient of each exponent: `of_parts` for targets, pull · factor · odds for rivals.
    of_parts = parts * (1 / total - futures.shares / scores)[:, None]
    factors = (users.weights / total).reshape(-1, 1)
    of_types = (pulls @ (rival_vectors * rival_odds[:, None]) * factors).reshape(types.shape)
    of_types += of_parts @ target_vectors
    of_types /= sigma

    of_vectors, of_prior = np.zeros_like(unit.vectors), np.zeros((len(rows), 1), np.float32)
    of_vectors[:cut] = (pulls.T @ (flat_types * factors)) * rival_odds[:, None]
    of_prior[:cut, 0] = (factors[:, 0] @ pulls) * rival_odds
    of_targets = of_parts.transpose(0, 2, 1) @ types
    _native.add_rows(of_vectors, places.ravel(), of_targets.reshape(-1, dim))
    _native.add_rows(of_prior, places.ravel(), of_parts.sum(axis=1).reshape(-1, 1))

    of_network, of_entries = users.backward(of_types, rest / total + of_parts.sum(axis=2))
    of_entries *= dropout
    return Gradient(
        loss,
        of_network,
        (histories.items, of_entries),
        (rows, unit.backward(of_vectors)),
        (rows, of_prior),
    )
