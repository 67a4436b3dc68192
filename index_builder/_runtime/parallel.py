"""Work spread over all cores. The native loops release the GIL, so threads are enough."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_In = TypeVar("_In")
_Out = TypeVar("_Out")


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spans(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def parallel_map(function: Callable[[_In], _Out], inputs: Iterable[_In]) -> list[_Out]:
    """Results in the order of the inputs, whatever the number of cores."""
    items = list(inputs)
    if len(items) <= 1:
        return [function(item) for item in items]

    def run(part: slice) -> list[_Out]:
        return [function(item) for item in items[part]]

    parts = spans(len(items), max(1, len(items) // (16 * cores())))
    with ThreadPoolExecutor(cores()) as pool:
        done = pool.map(run, parts)
        return [result for part in done for result in part]
