"""The two ways to learn item vectors. Their libraries are extras, loaded when used."""

import importlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offerset._errors import OffersetError

from .._parallel import cores, spans
from .sequences import Sequences

_LONGEST_SENTENCE = 10_000  # gensim silently drops the rest


def extra(module: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise OffersetError(
            f"this needs the {name} extra ({error}); in a clone of offerset, run: "
            f"pip install '.[{name}]'"
        ) from None


def als(sequences: Sequences, dim: int, seed: int) -> NDArray[np.float32]:
    """Item factors of `implicit`'s alternating least squares, on who took what."""
    implicit_als = extra("implicit.cpu.als", "als")
    import scipy.sparse
    import threadpoolctl

    taken = scipy.sparse.csr_matrix(
        (np.ones(len(sequences.items), np.float32), sequences.items.copy(), sequences.starts),
        shape=(len(sequences), sequences.item_count),
    )
    with threadpoolctl.threadpool_limits(1, "blas"), warnings.catch_warnings(action="ignore"):
        model = implicit_als.AlternatingLeastSquares(
            dim, regularization=10, alpha=4, iterations=10, num_threads=cores(), random_state=seed
        )
        model.fit(taken, show_progress=False)
    factors: NDArray[np.float32] = model.item_factors
    return factors


class _Sentences:
    def __init__(self, sequences: Sequences) -> None:
        self._sequences = sequences

    def __iter__(self) -> Iterator[list[int]]:
        for items in self._sequences:
            for part in spans(len(items), _LONGEST_SENTENCE):
                yield items[part].tolist()


def prod2vec(sequences: Sequences, dim: int, seed: int) -> NDArray[np.float32]:
    """Skip-gram vectors, with each user's items as a sentence. One worker keeps it repeatable."""
    word2vec = extra("gensim.models.word2vec", "prod2vec")
    model = word2vec.Word2Vec(
        _Sentences(sequences), vector_size=dim, sg=1, min_count=1, workers=1, seed=seed % 2**32
    )
    vectors = np.zeros((sequences.item_count, dim), np.float32)
    vectors[model.wv.index_to_key] = model.wv.vectors
    return vectors
