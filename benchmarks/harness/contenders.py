"""Each way of making an offer, as a small adapter with a ladder of settings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from index_builder._building.items import encode_items
from offerset import Recommender, _native
from offerset._model import ChoiceModel, ResolvedHistory
from offerset._search import native_index, tree_parameters

from . import builds
from .scoring import Judge
from .workloads import Catalog, History

# Maps a history, as `prepare` returned it, to ids or rows.
Answer = Callable[[Any], Iterable[Any]]


@dataclass(frozen=True)
class Contender:
    name: str
    settings: Sequence[int]  # each does more work than the one before
    configure: Callable[[int], Answer]
    prepare: Callable[[Judge, History], Any]  # not timed
    build: builds.Build | None = None
    row_of: Callable[[Any], int] = int


def ours(
    shop: Recommender,
    catalog: Catalog,
    build: builds.Build | None = None,
    embeddings: bool = False,
    **request: Any,
) -> Contender:
    """Returns a contender that calls `Recommender.recommend`, with ids or with embeddings."""
    name = f"offerset {request.get('mode', 'fast')}" + ", embeddings" * embeddings
    changed = {field: value for field, value in request.items() if (field, value) != ("k", 10)}
    recommend, ids = shop.recommend, catalog.ids

    def prepare(judge: Judge, rows: History) -> Any:
        if embeddings or rows[0] >= len(judge.vectors):
            return judge.entries(rows)
        return [ids[row] if ids else str(row) for row in rows]

    def answer(history: Any) -> list[str]:
        return recommend(history, **changed).ids

    row_of = {id_: row for row, id_ in enumerate(ids)}.__getitem__ if ids else int
    return Contender(name, [0], lambda _: answer, prepare, build, row_of)


class Reranker:
    """Our compiled greedy over given rows, called directly, so rivals skip our request checks."""

    def __init__(self, judge: Judge, k: int) -> None:
        codes, _ = encode_items(judge.vectors, judge.prior)
        arrays: dict[str, Any] = {
            "vectors": judge.vectors,
            "codes": codes,
            "by_prior": np.arange(len(codes), dtype=np.uint32),
            "tree.codes": codes[:0],
            "tree.children": np.zeros(1, np.uint32),
        }
        model = ChoiceModel(judge.sigma, judge.no_choice_utility)
        self._search = native_index(arrays, [], model, np.abs(judge.prior).max()).search
        self._parameters, self._k = tree_parameters(0, 0), k

    @staticmethod
    def prepare(judge: Judge, rows: History) -> tuple[Any, ...]:
        """Returns the history, as its types with their weights, and the rows to exclude."""
        types, weights = judge.mixture(rows)
        marks = [_native.ELSEWHERE] * len(types)  # as for ids, equal vectors are not left out
        history = ResolvedHistory(marks, types, weights.tolist() if judge.user_model else None)
        return history, rows.tolist()

    def __call__(self, user: tuple[Any, ...], rows: Any) -> list[int]:
        rules = _native.Rules(only=rows.reshape(-1).view(np.int64))
        history, seen = user
        return self._search(history, self._parameters, k=self._k, excluded=seen, rules=rules).rows
