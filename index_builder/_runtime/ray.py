"""Joins a Ray cluster, or starts one on this machine, and runs tasks on it."""

import logging
import os
import secrets
import signal
import site
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from offerset import OffersetError

# Calls a function with each tuple of arguments, here or elsewhere, and returns the results.
TaskRunner = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]

# Ray reads these on import. With usage statistics off it would still send a report that says so,
# which the empty address prevents. The last variable keeps a cluster on loopback.
ON_THIS_MACHINE = {
    "RAY_worker_niceness": "0",  # at Ray's 15, any busy process starves a shard
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


def offline_home(folder: Path) -> dict[str, str]:
    """Writes a cluster file into `folder`, and returns variables that make it a head node's home.

    Without that file, a head node asks the clouds' metadata addresses where it runs, even with
    usage statistics off.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    return {"HOME": str(folder), "PYTHONUSERBASE": site.getuserbase()}


def join_ray(address: str) -> Any:
    """Joins the cluster at `address`, or starts one if it is `local`. Returns the `ray` module."""
    if address == "local" or address.startswith(("127.", "localhost:")):
        os.environ.update(ON_THIS_MACHINE)
    try:
        import ray
    except ImportError:
        raise OffersetError(
            "--ray needs its extra; in a clone, run: pip install '.[ray]'"
        ) from None
    if not ray.is_initialized():
        own = {"include_dashboard": False} if address == "local" else {}
        on_stop = signal.getsignal(signal.SIGTERM)
        try:
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **own)
        except (ConnectionError, ValueError, RuntimeError) as error:
            reason = str(error).strip().partition("\n")[0]
            raise OffersetError(f"cannot join the Ray cluster at {address}: {reason}") from None
        # Ray's handler would cut a server's requests off
        if callable(on_stop):
            signal.signal(signal.SIGTERM, on_stop)
    return ray


@contextmanager
def ray_cluster(address: str) -> Iterator[Any]:
    """Yields the `ray` module. A cluster at `local` lasts as long as the context."""
    with tempfile.TemporaryDirectory(prefix="offerset-ray-") as home:
        variables = offline_home(Path(home)) if address == "local" else {}
        before = {name: os.environ[name] for name in variables if name in os.environ}
        if address == "local":  # a server's workers inherit the token
            variables |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        os.environ.update(variables)
        try:
            ray = join_ray(address)
        finally:
            os.environ.update(before)
        try:
            yield ray
        except ray.exceptions.RayError as error:
            raise _own_error(error) from None
        finally:
            ray.shutdown()


def _own_error(error: BaseException) -> OffersetError:
    """Returns the error that a task raised on purpose, or else one that sums up Ray's."""
    cause: BaseException | None = error
    while cause is not None:
        if type(cause).__module__ == OffersetError.__module__ and isinstance(cause, OffersetError):
            return cause
        cause = getattr(cause, "cause", None) or cause.__cause__
    return OffersetError(f"Ray failed: {str(error).strip().splitlines()[-1]}")


@contextmanager
def task_runner(address: str | None) -> Iterator[TaskRunner]:
    if address is None:
        yield lambda function, calls: [function(*arguments) for arguments in calls]
        return
    with ray_cluster(address) as ray:
        yield partial(_one_to_a_node, ray)


def _one_to_a_node(
    ray: Any, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
) -> list[Any]:
    """Runs the calls as Ray tasks, one at a time on each node, and returns their results.

    A task uses all of a node's cores. It reserves none, since shard replicas may be holding them.
    """
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    task, results = ray.remote(num_cpus=0)(function), {}
    free = [node["NodeID"] for node in ray.nodes() if node["Alive"] and "CPU" in node["Resources"]]
    if not free:
        raise OffersetError("the Ray cluster has no node with a core")
    waiting = list(enumerate(calls))
    running: dict[Any, tuple[int, str]] = {}
    while waiting or running:
        while waiting and free:
            (number, arguments), node = waiting.pop(0), free.pop(0)
            placed = task.options(
                scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=True)
            )
            running[placed.remote(*arguments)] = number, node
        (done,), _ = ray.wait(list(running))
        number, node = running.pop(done)
        results[number] = ray.get(done)
        free.append(node)
    return [results[number] for number in range(len(calls))]
