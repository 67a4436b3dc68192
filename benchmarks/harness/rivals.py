"""The rivals: indexes whose results go to our greedy, precomputed lists, and simple baselines."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from time import process_time
from typing import Any

import numpy as np
import pyversity

from . import builds
from .contenders import Answer, Contender, Reranker
from .scoring import Judge
from .workloads import History, Vectors, Workload, nearest_rows

LISTS = "precomputed lists"

_Searcher = Callable[[int], Callable[[Vectors], Any]]  # maps a setting to a search for rows
_Points = Callable[[Judge, History], Vectors]

_WIDTHS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)
_LONGEST_LIST, _TIMED_LISTS = 256, 1000


def _with_mean(judge: Judge, rows: History) -> Vectors:
    types = judge.mixture(rows)[0]
    return np.vstack([types, _mean(judge, rows)]) if len(types) > 1 else types


def _mean(judge: Judge, rows: History) -> Vectors:
    types, weights = judge.mixture(rows)
    mean: Vectors = weights.astype(np.float32)[None] @ types
    return mean


def _probe_points(judge: Judge, rows: History) -> Vectors:
    """Returns points between the types: one mean-shift step, with near-duplicates merged."""
    types = judge.mixture(rows)[0]
    points = np.exp(0.55 * (types @ types.T - 1) / judge.sigma) @ types
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    distinct: Vectors = points[~np.tril(points @ points.T > 0.95, -1).any(axis=1)]
    return distinct


_RECIPES: dict[str, _Points] = {
    "probe points": _probe_points,
    "the mean": _mean,
    "each entry": _with_mean,
}


class Rivals:
    """Makes the rivals for one workload.

    Types and query points are worked out before the clock starts, which favours the rivals.
    """

    def __init__(self, workload: Workload, judge: Judge) -> None:
        self._workload, self._judge = replace(workload, sigma=judge.sigma), judge
        self._catalog = workload.catalog()
        self._rerank = Reranker(judge, workload.k)
        self._graph, self._graph_cost = builds.hnswlib_hnsw(self._workload)

    def indexes(self) -> Iterator[Contender]:
        """Yields the rivals that search an index, the likeliest to win first.

        M is tuned only on real vectors.
        """
        real, workload = self._catalog.is_real, self._workload
        graphs = {f"hnswlib M = {m}": self._hnswlib(m) for m in ((16, 32, 8) if real else (16,))}
        graphs |= {f"Faiss HNSW M = {m}": self._faiss(m) for m in ((16, 32) if real else ())}
        for recipe, points in _RECIPES.items():
            if self._may_win(points):
                for name, (searcher, cost) in graphs.items():
                    yield self._reranked(f"{name}, {recipe}", searcher, points, cost)
        index, cost = builds.faiss_ivf(workload)

        def in_lists(lists: int) -> Callable[[Vectors], Any]:
            index.nprobe = lists
            return lambda queries: index.search(queries, (3 + lists) * workload.k)[1]

        yield self._reranked(
            "Faiss IVF", in_lists, _probe_points, cost, (1, 2, 3, 4, 6, 8, 12, 16, 32)
        )

    def _may_win(self, points: _Points) -> bool:
        """Returns whether this recipe for query points is worth trying.

        With one entry all recipes are alike. With several, the mean needs types that overlap.
        """
        if self._workload.entries == 1:
            return points is _mean
        return points is not _mean or self._judge.sigma > 0.3 or self._judge.user_model is not None

    def baselines(self) -> Iterator[Contender]:
        yield Contender("BLAS scan", [200], self._scan, Reranker.prepare)
        yield self._single("Mean", _mean)
        yield self._single("Last", lambda judge, rows: judge.entries(rows)[-1:])
        yield self._single("Mean + MMR", _mean, 0.3)

    def precomputed(self, users: list[History]) -> Contender:
        """Returns a rival that merges the exact neighbours of a history's items.

        Only the lists that `users` need are worked out.
        """
        points = builds.points(self._catalog, self._judge.sigma)
        needed = np.unique(np.concatenate(users))
        queries = np.array_split(self._queries(self._judge.vectors[needed]), len(needed) // 100 + 1)
        nearest = np.vstack([nearest_rows(some @ points.T, _LONGEST_LIST) for some in queries])

        def configure(length: int) -> Answer:
            table = np.ascontiguousarray(nearest[:, :length])
            return lambda user: self._rerank(user[0], table.take(user[1], axis=0))

        def prepare(judge: Judge, rows: History) -> tuple[Any, History]:
            return Reranker.prepare(judge, rows), np.searchsorted(needed, rows)

        lengths = [width for width in _WIDTHS if self._workload.k <= width * len(users[0])]
        return Contender(LISTS, [n for n in lengths if n <= _LONGEST_LIST], configure, prepare)

    def cost_of_lists(self, length: int) -> builds.Build:
        """Estimates the cost of building hnswlib and searching it for every item, from a sample."""
        count = len(self._judge.vectors)
        queries = self._queries(self._judge.vectors[:: count // _TIMED_LISTS])
        self._graph.set_ef(max(64, 2 * length))
        started = process_time()
        self._graph.knn_query(queries, length)
        seconds = self._graph_cost.cpu_seconds + (process_time() - started) * count / len(queries)
        return builds.Build(seconds, seconds, 4 * count * length)

    def _wanted(self, width: int, queries: Vectors) -> int:
        return max(width, -(-(self._workload.k + self._workload.entries) // len(queries)))

    def _queries(self, points: Vectors) -> Vectors:
        extra = np.ones((len(points), int(self._catalog.prior is not None)))
        return np.hstack([points, extra], dtype=np.float32)

    def _reranked(
        self,
        name: str,
        searcher: _Searcher,
        points: _Points,
        cost: builds.Build,
        settings: Sequence[int] = _WIDTHS,
    ) -> Contender:
        def configure(setting: int) -> Answer:
            search = searcher(setting)
            return lambda prepared: self._rerank(prepared[0], search(prepared[1]))

        def prepare(judge: Judge, rows: History) -> tuple[Any, Vectors]:
            return Reranker.prepare(judge, rows), self._queries(points(judge, rows))

        return Contender(name, settings, configure, prepare, cost)

    def _hnswlib(self, m: int) -> tuple[_Searcher, builds.Build]:
        index, cost = builds.hnswlib_hnsw(self._workload, m)

        def searcher(width: int) -> Callable[[Vectors], Any]:
            index.set_ef(width)
            return lambda queries: index.knn_query(queries, self._wanted(width, queries))[0]

        return searcher, cost

    def _faiss(self, m: int) -> tuple[_Searcher, builds.Build]:
        index, cost = builds.faiss_hnsw(self._workload, m)

        def searcher(width: int) -> Callable[[Vectors], Any]:
            index.hnsw.efSearch = width
            return lambda queries: index.search(queries, self._wanted(width, queries))[1]

        return searcher, cost

    def _scan(self, shortlist: int) -> Answer:
        judge, shortlist = self._judge, shortlist + self._workload.k + self._workload.entries
        popularity = np.exp(judge.prior)
        shift = np.float32(max(0, 1 / judge.sigma - 80))

        def answer(user: tuple[Any, ...]) -> list[int]:
            types = np.ascontiguousarray(user[0].T / np.float32(judge.sigma))
            values = np.empty_like(popularity)
            weights = np.array(user[1] or [1] * len(user[0]), np.float32)
            for start in range(0, len(values), 2048):  # in pieces that stay in the cache
                chunk = judge.vectors[start : start + 2048] @ types
                if shift:
                    np.maximum(chunk - shift, -80, out=chunk)
                np.matmul(np.exp(chunk, out=chunk), weights, out=values[start : start + 2048])
            if self._catalog.prior is not None:
                values *= popularity
            return self._rerank(user, np.argpartition(values, -shortlist)[-shortlist:])

        return answer

    def _single(self, name: str, point: _Points, diversity: float = 0) -> Contender:
        """Returns a baseline that makes one search, without greedy."""
        k, vectors = self._workload.k, self._judge.vectors
        wanted = (4 * k if diversity else k) + self._workload.entries

        def answer(prepared: tuple[set[int], Vectors]) -> Iterable[int]:
            seen, query = prepared
            rows, distances = self._graph.knn_query(query, wanted)
            if not diversity:
                return [row for row in rows[0].tolist() if row not in seen][:k]
            fresh = [row not in seen for row in rows[0].tolist()]
            scores, rows = 1 - distances[0, fresh], rows[0, fresh]
            return list(
                rows[pyversity.diversify(vectors[rows], scores, k, "mmr", diversity).indices]
            )

        def configure(width: int) -> Answer:
            self._graph.set_ef(width)
            return answer

        def prepare(judge: Judge, rows: History) -> tuple[set[int], Vectors]:
            return set(rows.tolist()), self._queries(point(judge, rows))

        return Contender(name, [64], configure, prepare, self._graph_cost)
