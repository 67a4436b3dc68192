"""Each way of making an offer, as a small adapter with a ladder of settings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyversity

from index_builder._building.items import encode_items
from offerset import Recommender, _native
from offerset._model import ChoiceModel, Mode
from offerset._search import native_index, tree_parameters

from . import builds
from .scoring import Judge
from .workloads import History, Vectors, Workload

Answer = Callable[[Any], Iterable[Any]]  # from what `prepare` made of a history to ids or rows

_LARGEST_FOR_HNSWLIB = 2_000_000  # one graph of 10M items is enough of a wait
_WIDTHS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)


@dataclass(frozen=True)
class Contender:
    name: str
    settings: Sequence[int]  # each does more work than the one before
    configure: Callable[[int], Answer]
    prepare: Callable[[Vectors, History], Any] = lambda entries, _: entries  # not timed
    build: builds.Build | None = None


def ours(index: Path, build: builds.Build, k: int) -> list[Contender]:
    recommend = Recommender.open(index).recommend

    def contender(mode: Mode) -> Contender:
        return Contender(
            f"offerset {mode}",
            [0],
            lambda _: lambda h: recommend(h, k=k, mode=mode).ids,
            build=build,
        )

    return [contender("fast"), contender("lss"), contender("full"), contender("exact")]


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
        self._effort, self._k = tree_parameters(0, 0), k

    def __call__(self, history: Vectors, rows: Any) -> list[int]:
        rules = _native.Rules(only=rows.reshape(-1).view(np.int64))
        return self._search(None, history, None, (), False, self._k, self._effort, None, rules).rows


def mean_shifted(history: Vectors, sigma: float) -> Vectors:
    """Probe points between the entries: one mean-shift step, with near-duplicates merged."""
    points = np.exp(0.55 * (history @ history.T - 1) / sigma) @ history
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    distinct: Vectors = points[~np.tril(points @ points.T > 0.95, -1).any(axis=1)]
    return distinct


class Rivals:
    """Query points are worked out before the clock starts, which favours the rivals."""

    def __init__(self, workload: Workload, judge: Judge) -> None:
        self._workload, self._judge = workload, judge
        self._has_prior = workload.catalog().prior is not None
        self._rerank = Reranker(judge, workload.k)
        self._hnsw, self._hnsw_cost = builds.faiss_hnsw(workload)

    def all(self) -> Iterator[Contender]:
        def with_mean(history: Vectors) -> Vectors:
            return np.vstack([history, history.mean(axis=0)]) if len(history) > 1 else history

        def shifted(history: Vectors) -> Vectors:
            return mean_shifted(history, self._workload.sigma)

        def faiss_search(width: int) -> Callable[[Vectors], Any]:
            self._hnsw.hnsw.efSearch = width
            return lambda queries: self._hnsw.search(queries, max(width, self._fewest(queries)))[1]

        yield self._reranked("Faiss HNSW", faiss_search, with_mean, self._hnsw_cost)
        yield self._reranked("Faiss HNSW, probe points", faiss_search, shifted, self._hnsw_cost)
        if len(self._judge.vectors) <= _LARGEST_FOR_HNSWLIB:
            yield self._hnswlib("hnswlib", with_mean)
            yield self._hnswlib("hnswlib, probe points", shifted)
        yield self._ivf(with_mean)
        yield Contender("BLAS scan", [200], self._scan)
        yield self._single("Mean", lambda history: history.mean(axis=0, keepdims=True))
        yield self._single("Last", lambda history: history[-1:])
        yield self._single("Mean + MMR", lambda history: history.mean(axis=0, keepdims=True), 0.3)

    def _fewest(self, queries: Vectors) -> int:
        return -(-(self._workload.k + self._workload.entries) // len(queries))

    def _queries(self, points: Vectors) -> Vectors:
        extra = np.ones((len(points), int(self._has_prior)))
        return np.hstack([points, extra], dtype=np.float32)

    def _reranked(
        self,
        name: str,
        searcher: Callable[[int], Callable[[Vectors], Any]],
        points: Callable[[Vectors], Vectors],
        cost: builds.Build,
        settings: Sequence[int] = _WIDTHS,
    ) -> Contender:
        def configure(setting: int) -> Answer:
            search = searcher(setting)
            return lambda prepared: self._rerank(prepared[0], search(prepared[1]))

        def prepare(entries: Vectors, _: History) -> tuple[Vectors, Vectors]:
            return entries, self._queries(points(entries))

        return Contender(name, settings, configure, prepare, cost)

    def _hnswlib(self, name: str, points: Callable[[Vectors], Vectors]) -> Contender:
        index, cost = builds.hnswlib_hnsw(self._workload)

        def searcher(width: int) -> Callable[[Vectors], Any]:
            index.set_ef(width)
            return lambda queries: index.knn_query(queries, max(width, self._fewest(queries)))[0]

        return self._reranked(name, searcher, points, cost)

    def _ivf(self, points: Callable[[Vectors], Vectors]) -> Contender:
        index, cost = builds.faiss_ivf(self._workload)

        def searcher(lists: int) -> Callable[[Vectors], Any]:
            index.nprobe = lists
            return lambda queries: index.search(queries, (3 + lists) * self._workload.k)[1]

        return self._reranked("Faiss IVF", searcher, points, cost, (1, 2, 3, 4, 6, 8, 12, 16, 32))

    def _scan(self, shortlist: int) -> Answer:
        judge, shortlist = self._judge, shortlist + self._workload.k + self._workload.entries
        popularity = np.exp(judge.prior)
        shift = np.float32(max(0, 1 / judge.sigma - 80))

        def answer(history: Vectors) -> list[int]:
            entries = np.ascontiguousarray(history.T / np.float32(judge.sigma))
            values, ones = np.empty_like(popularity), np.ones(len(history), np.float32)
            for start in range(0, len(values), 2048):  # in pieces that stay in the cache
                part = judge.vectors[start : start + 2048] @ entries
                if shift:
                    np.maximum(part - shift, -80, out=part)
                np.matmul(np.exp(part, out=part), ones, out=values[start : start + 2048])
            if self._has_prior:
                values *= popularity
            return self._rerank(history, np.argpartition(values, -shortlist)[-shortlist:])

        return answer

    def _single(
        self, name: str, point: Callable[[Vectors], Vectors], diversity: float = 0
    ) -> Contender:
        """One search, and no greedy."""
        k, vectors = self._workload.k, self._judge.vectors
        wanted = (4 * k if diversity else k) + self._workload.entries

        def configure(width: int) -> Answer:
            self._hnsw.hnsw.efSearch = width

            def answer(prepared: tuple[set[int], Vectors]) -> Iterable[int]:
                seen, query = prepared
                scores, rows = self._hnsw.search(query, wanted)
                if not diversity:
                    return [row for row in rows[0].tolist() if row not in seen][:k]
                fresh = [row not in seen for row in rows[0].tolist()]
                scores, rows = scores[0, fresh], rows[0, fresh]
                chosen = pyversity.diversify(vectors[rows], scores, k, "mmr", diversity).indices
                return list(rows[chosen])

            return answer

        def prepare(entries: Vectors, rows: History) -> tuple[set[int], Vectors]:
            return {-1, *rows.tolist()}, self._queries(point(entries))

        return Contender(name, (8, 16, 32, 64, 128, 256, 512), configure, prepare, self._hnsw_cost)
