"""`python -m benchmarks.events`: a server's store of 10 million events, on loopback."""

import http.client
import json
import time
from contextlib import closing
from typing import Any

import numpy as np

from offerset import Recommender

from .harness import builds
from .harness.servers import HOST, megabytes, server
from .harness.workloads import COMMAND, WORKLOADS

_USERS, _EACH, _BATCH, _TIMED_BATCHES, _REQUESTS = 1_000_000, 10, 1000, 100, 2000
_KEY = "for-this-benchmark"


def _seconds(connection: http.client.HTTPConnection, path: str, value: Any) -> float:
    body, started = json.dumps(value).encode(), time.perf_counter()
    connection.request("POST", path, body, {"Authorization": f"Bearer {_KEY}"})
    if (reply := connection.getresponse()).read() and reply.status != 200:
        raise RuntimeError(f"{path} gave {reply.status}")
    return time.perf_counter() - started


def main() -> None:
    workload, rng = WORKLOADS[1], np.random.default_rng(0)
    index = builds.copy_of(builds.build_ours(workload)[0])
    histories = [user.tolist() for user in workload.catalog().users(_REQUESTS, _EACH)]
    shop, filled = Recommender.open(index, events=True), 0
    serving = server(COMMAND, "serve", index, "--events", OFFERSET_ADMIN_KEY=_KEY)
    with serving as (port, pid), closing(http.client.HTTPConnection(HOST, port)) as connection:
        for users in (_USERS // 100, _USERS):
            for first in range(filled, filled := users, 10_000):
                shop.add_events(
                    {"user": f"u{user:07}", "item": item}
                    for user in range(first, first + 10_000)
                    for item in histories[user % _REQUESTS]
                )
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
                f"history; {_BATCH * _TIMED_BATCHES / spent:,.0f} events a second; the server has "
                f"{megabytes(pid, 'Anonymous'):.0f} MB of its own",
                flush=True,
            )
    size = sum(path.stat().st_size for path in (index / "events").iterdir())
    print(f"The store takes {size / 1e6:,.0f} MB")


if __name__ == "__main__":
    main()
