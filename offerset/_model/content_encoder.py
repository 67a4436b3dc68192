"""Gives an item that nobody has taken yet an embedding and a prior, from its attributes alone."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from hashlib import shake_128
from typing import NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from .item import LARGEST_PRIOR, Value, unit_vectors
from .values import list_member

Features = dict[int, float]  # weights, by key

EVERY_ITEM = 0  # the key of a feature that all items have
_WORD = re.compile(r"[^\W_]{2,}")
_MOST_WORDS = 64
# The length of a new item's own vector, which keeps it apart from items just like it.
_OWN_LENGTH = 0.1
_NEAR = 0.7  # the cosine of a user with an item that they are likely to be offered


def features_of(attributes: Mapping[str, Value]) -> Features:
    """Returns the features of each attribute's value and of a text's words.

    The keys are part of the index format.
    """
    features = {EVERY_ITEM: 1.0}
    for name, value in attributes.items():
        if value is not None:
            features |= _of_value(name, tuple(value) if isinstance(value, list) else value)
    return features


@lru_cache(1 << 12, typed=True)
def _of_value(name: str, value: str | float | tuple[str, ...]) -> Features:
    if isinstance(value, tuple):
        return _sharing(name, "=", value)
    if name == "price":  # in steps of √2
        return _sharing(name, "~", [str(round(2 * math.log2(float(value) + 0.01)))])
    whole = _sharing(name, "=", [list_member(value) or ""])
    return whole | words_of(name, value) if isinstance(value, str) else whole


def words_of(name: str, text: str) -> Features:
    return _sharing(name, " ", _WORD.findall(text.casefold())[:_MOST_WORDS])


def _sharing(name: str, mark: str, texts: Iterable[str]) -> Features:
    """Returns a feature for each text, weighted so that a long text or list counts no more."""
    keys = {xxhash.xxh3_64_intdigest(f"{name}\0{mark}{x.casefold()}".encode()) for x in texts if x}
    return dict.fromkeys(keys, 1 / math.sqrt(len(keys) or 1))


class Placed(NamedTuple):
    vectors: NDArray[np.float32]
    priors: NDArray[np.float32]
    # Whether any of the item's features is known. If none is, the rest means nothing.
    is_known: NDArray[np.bool_]


class ContentEncoder(NamedTuple):
    """What each feature, an attribute's value or a word, adds to an embedding and a prior."""

    keys: NDArray[np.uint64]  # sorted
    effects: NDArray[np.float32]  # [keys, dimension + 1]: on the embedding, and on the prior

    def place(self, ids: Sequence[str], items: Sequence[Features], sigma: float) -> Placed:
        """Returns each item's embedding and prior, from the sum of its features' effects.

        The sum is a guess at the item's vector, and the shorter the less sure. At unit length the
        guess would pass for a sure one, so the prior is lowered to make up.
        """
        sums = np.zeros((len(items), self.effects.shape[1]), np.float32)
        own, is_known = np.empty_like(sums[:, :-1]), np.zeros(len(items), np.bool_)
        for row, (id_, features) in enumerate(zip(ids, items, strict=True)):
            keys = np.fromiter(features, np.uint64)
            places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
            weights = np.fromiter(features.values(), np.float32) * (self.keys[places] == keys)
            sums[row], is_known[row] = weights @ self.effects[places], np.count_nonzero(weights) > 1
            own[row] = np.frombuffer(shake_128(id_.encode()).digest(own.shape[1]), np.uint8)
        guesses = sums[:, :-1]
        doubt = 1 - np.minimum(1, np.linalg.norm(guesses, axis=1))
        vectors = unit_vectors(guesses)[0] + _OWN_LENGTH * unit_vectors(own - 127.5)[0]
        priors = np.clip(sums[:, -1] - _NEAR * doubt / sigma, -LARGEST_PRIOR, LARGEST_PRIOR)
        return Placed(unit_vectors(vectors)[0], priors.astype(np.float32), is_known)
