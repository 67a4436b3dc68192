"""`python -m benchmarks.events`: a server's store of 10 million events, on loopback."""

import http.client
import json
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from offerset import Recommender
from offerset._events import open_store

from .harness import builds
from .harness.servers import HOST, megabytes, server
from .harness.workloads import COMMAND, WORKLOADS

_USERS, _EACH, _BATCH, _TIMED_BATCHES, _REQUESTS = 1_000_000, 10, 1000, 100, 2000
_RECORDS = 200_000
_KEY = "for-this-benchmark"


def _seconds(connection: http.client.HTTPConnection, path: str, value: Any) -> float:
    body, started = json.dumps(value).encode(), time.perf_counter()
    connection.request("POST", path, body, {"Authorization": f"Bearer {_KEY}"})
    if (reply := connection.getresponse()).read() and reply.status != 200:
        raise RuntimeError(f"{path} gave {reply.status}")
    return time.perf_counter() - started


def _import_rate(index: Path, users: range, histories: list[list[int]]) -> float:
    """Imports each user's history from a log in the order of time. Returns events a second."""
    order = np.random.default_rng(0).permutation(len(users) * _EACH)
    who, times = np.repeat(users, _EACH), 1.7e9 + np.tile(np.arange(_EACH), len(users))
    items = np.array(histories)[np.array(users) % _REQUESTS].ravel()
    log = {"user": np.char.mod("u%07d", who), "item": items, "timestamp": times}
    with tempfile.NamedTemporaryFile(suffix=".parquet") as file:
        pq.write_table(pa.table(log).take(order).sort_by("timestamp"), file.name)
        started = time.perf_counter()
        subprocess.run([COMMAND, "import", index, file.name], check=True, capture_output=True)
    return len(order) / (time.perf_counter() - started)


def _long_histories(connection: http.client.HTTPConnection, items: int) -> None:
    rng = np.random.default_rng(0)
    for count in (100, 1000, 10_000, 100_000):
        user = f"with {count}"
        for some in np.array_split(rng.integers(items, size=count), -(-count // 10_000)):
            events = [{"user": user, "item": item} for item in some.tolist()]
            _seconds(connection, "/events", {"events": events})
        seconds = np.median([_seconds(connection, "/recommend", {"user": user}) for _ in range(50)])
        print(f"A user with {count:,} events on random items: {1e3 * seconds:.2f} ms", flush=True)


def _record_size(index: Path, histories: list[list[int]]) -> None:
    shop, rng = Recommender.open(index, events=True), np.random.default_rng(0)
    for number in range(_RECORDS):
        shop.recommend(histories[number % _REQUESTS], user=rng.bytes(18).hex())
    assert shop._tracker  # noqa: SLF001
    shop._tracker.close()  # noqa: SLF001
    _, count = open_store(index, None).verify()
    size = (index / "events" / "events.sqlite").stat().st_size
    print(f"{count:,} records take {size / count:.0f} bytes each", flush=True)


def main() -> None:
    workload, rng = WORKLOADS[1], np.random.default_rng(0)
    index = builds.copy_of(builds.build_ours(workload)[0])
    histories, filled = [user.tolist() for user in workload.catalog().users(_REQUESTS, _EACH)], 0
    _record_size(index, histories)
    serving = server(COMMAND, "serve", index, "--events", OFFERSET_ADMIN_KEY=_KEY)
    with serving as (port, pid), closing(http.client.HTTPConnection(HOST, port)) as connection:
        for users in (_USERS // 100, _USERS):
            imported = _import_rate(index, range(filled, filled := users), histories)
            connection.close()  # it has been idle
            pairs = [
                (
                    _seconds(connection, "/recommend", {"user": f"u{user:07}"}),
                    _seconds(
                        connection, "/recommend", {"history": histories[(user + 7) % _REQUESTS]}
                    ),
                )
                for user in rng.choice(users, _REQUESTS, replace=False)
            ]
            by_user, by_history = 1e3 * np.median(pairs, axis=0)
            spent = 0.0
            for _ in range(_TIMED_BATCHES):
                drawn = rng.integers([users, 10**6, 2**62], size=(_BATCH, 3)).tolist()
                events = [{"user": f"u{x:07}", "item": item, "id": id_} for x, item, id_ in drawn]
                spent += _seconds(connection, "/events", {"events": events})
            print(
                f"With {users * _EACH:,} events: {by_user:.3f} ms by user, {by_history:.3f} by "
                f"history; {_BATCH * _TIMED_BATCHES / spent:,.0f} events a second, and "
                f"{imported:,.0f} by import; the server has "
                f"{megabytes(pid, 'Anonymous'):.0f} MB of its own",
                flush=True,
            )
        _long_histories(connection, 10**6)
    size = sum(path.stat().st_size for path in (index / "events").iterdir())
    print(f"The store takes {size / 1e6:,.0f} MB")


if __name__ == "__main__":
    main()
