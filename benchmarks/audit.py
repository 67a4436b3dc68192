"""`python -m benchmarks.audit`: what the live audit costs, and that it shows a starved plan."""

import json
import time
from pathlib import Path

import numpy as np

from .harness import builds
from .harness.servers import ask, metric, open_loop, server
from .harness.workloads import CACHE, COMMAND, WORKLOADS

_RATE, _SECONDS, _ROUNDS, _USERS = 1000, 2, 30, 2000
_STARVED = ("--max-candidates", 20)


def _audit_line(port: int) -> str:
    audit = json.loads(ask(port, "/index")[1])["audit"]
    return f"{audit['quality']:.3f} in the last {audit['samples']} audits"


def _cost(index: Path, bodies: list[str]) -> None:
    """Prints the latency with the audit on and off.

    The two servers take short turns, so that drift in the machine's speed affects both alike.
    """
    serve = (COMMAND, "serve", index)
    with server(*serve) as (on, _), server(*serve, "--audit-share", 0) as (off, _):
        turns: dict[int, list[list[float]]] = {on: [], off: []}
        for number in range(_ROUNDS):
            for port in (on, off)[:: 1 if number % 2 else -1]:
                turns[port].append(open_loop(port, bodies, _RATE, _SECONDS))
                time.sleep(0.1)
        for port, name in ((off, "off"), (on, "on")):
            median, p99 = 1e3 * np.median(np.percentile(turns[port], [50, 99], axis=1), axis=1)
            pooled = 1e3 * np.percentile(turns[port], 99)
            print(f"Audit {name}: median {median:.2f} ms, p99 {p99:.2f} ms ({pooled:.2f} pooled)")
        share = metric(on, "offerset_audit_seconds_total") / (_ROUNDS * _SECONDS)
        print(f"It took {share:.1%} of a core under load, and found {_audit_line(on)}")


def main() -> None:
    CACHE.mkdir(exist_ok=True)
    workload = WORKLOADS[1]
    index, _ = builds.build_ours(workload)
    bodies = [json.dumps({"history": u.tolist()}) for u in workload.catalog().users(_USERS, 10)]
    _cost(index, bodies)
    hard = WORKLOADS[2]
    bodies = [json.dumps({"history": u.tolist()}) for u in hard.catalog().users(_USERS, 10)]
    for flags in ((), _STARVED):
        index, _ = builds.build_ours(hard, *flags)
        with server(COMMAND, "serve", index, "--audit-share", 0.2) as (port, _):
            open_loop(port, bodies, _RATE / 5, 15)
            print(f"{hard.name}, built with {flags or 'no flags'}: {_audit_line(port)}")


if __name__ == "__main__":
    main()
