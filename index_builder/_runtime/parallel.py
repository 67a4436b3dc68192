"""Work spread over all cores. The native loops release the GIL, so threads are enough."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from time import thread_time
from typing import TypeVar

_In = TypeVar("_In")
_Out = TypeVar("_Out")

_CHUNKS_PER_CORE = 16
# Calls this short gain less from threads than they lose by handing the GIL back and forth.
_SHORT_CALL, _WARM_UP = 1e-4, 1e-3  # seconds


def cores() -> int:
    """Returns how many cores this process can keep busy."""
    has_affinity = hasattr(os, "sched_getaffinity")
    seen = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return math.ceil(min(seen, cpu_quota()))


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """Returns the control groups' CPU limit, in cores.

    A container sees all of its host's cores, and is held back by this limit.
    """
    quota, mounts = math.inf, root / "sys/fs/cgroup"
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, own = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Each group above counts too. Inside a container, the container's group is mounted as the
        # top.
        for group in (below := Path(own.lstrip("/")), *below.parents):
            if controllers:  # version 1
                names = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
                words = [_text(mounts / controllers / group / name).strip() for name in names]
            else:
                words = _text(mounts / group / "cpu.max").split()
            if len(words) == 2 and all(map(str.isdecimal, words)):
                quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def spans(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def parallel_map(function: Callable[[_In], _Out], inputs: Iterable[_In]) -> list[_Out]:
    """Maps over the inputs on all cores, and returns the results in the order of the inputs."""
    items, results, started = list(inputs), list[_Out](), thread_time()
    if (
        len(items) >= _CHUNKS_PER_CORE * cores()
    ):  # so that the first call, made alone, holds little up
        for item in items:
            results.append(function(item))
            if thread_time() - started > _WARM_UP + _SHORT_CALL * len(results):
                break
    rest = items[len(results) :]

    def run(chunk: slice) -> list[_Out]:
        return [function(item) for item in rest[chunk]]

    if len(rest) <= 1 or cores() == 1:
        return results + run(slice(None))
    with ThreadPoolExecutor(cores()) as pool:
        done = pool.map(run, spans(len(rest), max(1, len(rest) // (_CHUNKS_PER_CORE * cores()))))
        return results + [result for chunk in done for result in chunk]
