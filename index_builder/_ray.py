"""Joins a Ray cluster, or starts one on this machine, and runs tasks on it."""

import logging
import os
import secrets
import site
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from offerset._errors import OffersetError

# Calls a function with each tuple of arguments, here or elsewhere, and returns the results.
Runner = Callable[[Callable[..., Any], Sequence[tuple[Any, ...]]], list[Any]]

# Ray reads these on import. The second keeps a cluster on loopback.
ON_THIS_MACHINE = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def offline_home(folder: Path) -> dict[str, str]:
    """Variables for starting a head node.

    Even with usage statistics off, it asks the clouds' metadata addresses where it runs, unless
    its home has a cluster file.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    return {"HOME": str(folder), "PYTHONUSERBASE": site.getuserbase()}


def join(address: str) -> Any:
    """Returns the `ray` module."""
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
        try:
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **own)
        except (ConnectionError, ValueError, RuntimeError) as error:
            reason = str(error).strip().partition("\n")[0]
            raise OffersetError(f"cannot join the Ray cluster at {address}: {reason}") from None
    return ray


@contextmanager
def cluster(address: str) -> Iterator[Any]:
    """Yields the `ray` module. A cluster at `local` lasts as long as this does."""
    with tempfile.TemporaryDirectory(prefix="offerset-ray-") as home:
        variables = offline_home(Path(home)) if address == "local" else {}
        before = {name: os.environ[name] for name in variables if name in os.environ}
        if address == "local":  # where a server's workers find it too
            variables |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        os.environ.update(variables)
        try:
            ray = join(address)
        finally:
            os.environ.update(before)
        try:
            yield ray
        except ray.exceptions.RayError as error:
            raise ours(error) from None
        finally:
            ray.shutdown()


def ours(error: BaseException) -> OffersetError:
    """The error that a task raised on purpose, or else one that sums up Ray's."""
    cause: BaseException | None = error
    while cause is not None:
        if type(cause).__module__ == OffersetError.__module__ and isinstance(cause, OffersetError):
            return cause
        cause = getattr(cause, "cause", None) or cause.__cause__
    return OffersetError(f"Ray failed: {str(error).strip().splitlines()[-1]}")


@contextmanager
def runner(address: str | None) -> Iterator[Runner]:
    if address is None:
        yield lambda function, calls: [function(*arguments) for arguments in calls]
        return
    with cluster(address) as ray:
        # A task uses all of its node's cores, so each node takes one at a time.
        cores = [node["Resources"].get("CPU", 0) for node in ray.nodes() if node["Alive"]]
        remote = ray.remote(num_cpus=min(filter(None, cores), default=1), max_calls=1)

        def run(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
            task = remote(function)
            return list(ray.get([task.remote(*arguments) for arguments in calls]))

        yield run
