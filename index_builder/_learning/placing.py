"""Learns what each attribute value and title word adds to an item's vector and prior.

An item is then the sum of its features' effects, and a remainder of its own. The effects are a
ridge regression on what training found, so the items of the log stay just as they were.
"""

from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from offerset._model import EVERY_ITEM, ContentEncoder, Features, Value, features_of, words_of

from .._catalog import Catalog, make_catalog
from .._reading import ItemColumns
from .._runtime import spans
from .._training import Learned
from .methods import import_extra

_MOST_ITEMS = 200_000  # the encoder is fitted on so many of the most taken items
_MOST_EFFECTS = 2_000_000  # numbers; a catalog's metadata holds them
_HALF_TRUSTED = 5  # users; an item with so few counts half
_SUBSET_WEIGHT = 0.5  # the weight of a subset of an item's features, beside the whole item
_PENALTIES = (3, 1, 0.3)
_STEPS = 30


def described(items: ItemColumns, ids: pa.Array) -> Catalog:
    """Returns a checked catalog of the log's items and then the new ones, with dummy vectors."""
    ids = pa.concat_arrays([ids, items.new_ids])
    return make_catalog(np.empty((len(ids), 2)), ids, attributes=items.attributes, **items.special)


def _items_in(
    attributes: Mapping[str, pa.Array], rows: NDArray[np.intp]
) -> Iterator[dict[str, Value]]:
    table = pa.table(dict(attributes))
    for chunk in spans(len(rows), 8192):
        yield from table.take(rows[chunk]).to_pylist()


def features_in(attributes: Mapping[str, pa.Array], rows: NDArray[np.intp]) -> list[Features]:
    return list(map(features_of, _items_in(attributes, rows)))


def _subset_of(item: Mapping[str, Value], turn: int) -> Features:
    """Returns, by turns, the features of the item's longest text's words or of one attribute.

    An item with only one attribute has no subset. A new item may bring only a title. Learned from
    whole items alone, words would say no more than what the category leaves unsaid.
    """
    names = [name for name, value in item.items() if value is not None]
    texts = {name: value for name, value in item.items() if isinstance(value, str)}
    if len(names) < 2:
        return {}
    if texts and turn % 2:
        name = max(texts, key=lambda each: len(texts[each]))
        return features_of({}) | words_of(name, texts[name])
    name = names[turn // 2 % len(names)]
    return features_of({name: item[name]})


def fit_content_encoder(
    attributes: Mapping[str, pa.Array], learned: Learned, users: NDArray[np.intp]
) -> ContentEncoder | None:
    """Fits the content encoder, or returns None if no two items of the log share a feature.

    `users` has each item's number of users.
    """
    rows = np.argsort(-users, kind="stable")[: min(_MOST_ITEMS, np.count_nonzero(users))]
    if not attributes:
        return None
    turns = np.random.default_rng(0).permutation(len(rows)).tolist()
    wholes, subsets = [], []
    for item, turn in zip(_items_in(attributes, rows), turns, strict=True):
        wholes.append(features_of(item))
        subsets.append(_subset_of(item, turn))
    keys, features = _matrix(wholes, subsets, learned.vectors.shape[1])
    if len(keys) < 2:
        return None
    targets = np.column_stack([learned.vectors[rows], learned.prior[rows]])
    trust = (users[rows] / (users[rows] + _HALF_TRUSTED)).astype(np.float32)
    targets[:, -1] -= (usual := targets[:, -1].mean())
    targets, weights = np.vstack([targets, targets]), np.append(trust, _SUBSET_WEIGHT * trust)
    is_held_out = np.tile(np.arange(len(rows)) % 10 == 9, 2)

    def error(penalty: float) -> float:
        effects = _ridge(features, targets, weights * ~is_held_out, penalty)
        misses = np.square(features @ effects - targets)[:, :-1].sum(axis=1)
        return float(misses @ (weights * is_held_out))

    effects = _ridge(features, targets, weights, min(_PENALTIES, key=error))
    effects[keys == EVERY_ITEM, -1] += usual
    return ContentEncoder(keys, effects)


def _matrix(
    wholes: list[Features], subsets: list[Features], dim: int
) -> tuple[NDArray[np.uint64], Any]:
    """Returns the commonest features' keys, and a sparse [wholes + subsets, features] matrix."""
    items = wholes + subsets
    every, columns = np.unique(np.fromiter(chain(*items), np.uint64), return_inverse=True)
    counts = np.bincount(columns[: sum(map(len, wholes))])
    common = np.argsort(-counts, kind="stable")[: _MOST_EFFECTS // (dim + 1)]
    kept = np.sort(common[counts[common] > 1])
    weights = np.fromiter(chain(*(item.values() for item in items)), np.float32)
    starts = np.cumsum([0, *map(len, items)])
    return every[kept], import_extra("scipy.sparse").csr_matrix((weights, columns, starts))[:, kept]


def _ridge(
    features: Any, targets: NDArray[np.float32], weights: NDArray[np.float32], penalty: float
) -> NDArray[np.float32]:
    """Solves a weighted ridge regression by conjugate gradients, for all columns at once.

    SciPy's solvers take one column at a time.
    """
    weighted = features.multiply(weights[:, None]).T.tocsr()
    scale = 1 / (np.asarray(weighted.multiply(features.T).sum(axis=1)) + penalty)
    residual = weighted @ targets
    effects: NDArray[np.float32] = np.zeros_like(residual)
    direction = scale * residual
    size = (residual * direction).sum(axis=0)
    for _ in range(_STEPS):
        change = weighted @ (features @ direction) + penalty * direction
        step = size / np.maximum((direction * change).sum(axis=0), 1e-30)
        effects += step * direction
        residual -= step * change
        before, size = size, (scale * residual * residual).sum(axis=0)
        direction = scale * residual + size / np.maximum(before, 1e-30) * direction
    return effects


def with_new_items(
    learned: Learned,
    encoder: ContentEncoder,
    ids: list[str],
    features: list[Features],
    sigma: float,
) -> tuple[Learned, NDArray[np.bool_]]:
    """Returns `learned` with the new items that can be placed appended, and which those are."""
    vectors, priors, is_known = encoder.place(ids, features, sigma)
    new, own = vectors[is_known], learned.history_vectors
    return Learned(
        np.vstack([learned.vectors, new]),
        np.append(learned.prior, priors[is_known]).astype(np.float32),
        learned.user_model,
        None if own is None else np.vstack([own, new]),
    ), is_known
