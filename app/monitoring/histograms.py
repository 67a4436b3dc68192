"""Histograms that cost a few hundred nanoseconds to add to.

A request adds to eight, and prometheus_client's would take a third of its time. Each worker keeps
its counts in a mapped file of its own, and a scrape adds all the files up.
"""

import mmap
import os
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np
from prometheus_client import Metric
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

Observer = Callable[[float], None]


@dataclass(frozen=True)
class Histogram:
    name: str
    text: str
    bounds: tuple[float, ...]
    label: str | None = None
    values: tuple[str, ...] = ("",)  # the label's values

    @property
    def width(self) -> int:
        """The numbers for each label value: a count for each bound, one for +Inf, and the sum."""
        return len(self.bounds) + 2


class Histograms(Collector):
    def __init__(self, *histograms: Histogram) -> None:
        sizes = [each.width * len(each.values) for each in histograms]
        self._starts = dict(zip(histograms, accumulate(sizes, initial=0), strict=False))
        self._size = sum(sizes)

    def observers(self) -> dict[Histogram, dict[str, Observer]]:
        """Returns this process's observers, by histogram and then by label value."""
        path = _folder() / f"histograms-{os.getpid()}"
        with path.open("a+b") as file:
            file.truncate(8 * self._size)
            cells = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")
        return {
            each: {
                value: _observer(cells[start + n * each.width :], each.bounds)
                for n, value in enumerate(each.values)
            }
            for each, start in self._starts.items()
        }

    def collect(self) -> Iterator[Metric]:
        files = [np.fromfile(path) for path in _folder().glob("histograms-*")]
        cells = sum((each for each in files if len(each) == self._size), np.zeros(self._size))
        for each, start in self._starts.items():
            labels = [each.label] if each.label else []
            family = HistogramMetricFamily(f"offerset_{each.name}", each.text, labels=labels)
            bounds = [*map(floatToGoString, each.bounds), "+Inf"]
            for n, value in enumerate(each.values):
                *counts, total = cells[start + n * each.width :][: each.width].tolist()
                buckets = list(zip(bounds, accumulate(counts), strict=True))
                family.add_metric([value] * len(labels), buckets, total)
            yield family


def _folder() -> Path:
    return Path(os.environ["PROMETHEUS_MULTIPROC_DIR"])


def _observer(cells: "memoryview[float]", bounds: tuple[float, ...]) -> Observer:
    total = len(bounds) + 1

    def observe(value: float) -> None:
        bucket = bisect_left(bounds, value)
        # Python switches threads only at a call or a loop, so the additions need no lock.
        cells[bucket] += 1
        cells[total] += value

    return observe
