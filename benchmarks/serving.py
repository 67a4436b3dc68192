"""`python -m benchmarks.serving`: bounded loads on a loopback server. Needs wrk and Linux."""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import time

import numpy as np

from .harness import builds
from .harness.report import spread
from .harness.servers import HOST, ask, megabytes, open_loop, server
from .harness.workloads import CACHE, WORKLOADS

_SECONDS, _CONNECTIONS, _ROUNDS, _USERS = 4, 16, 3, 2000
_SCRIPT = """
local all, turn = {}, 0
function init(args)
  for body in io.lines(args[1]) do
    all[#all + 1] = wrk.format("POST", "/recommend", {["Content-Type"] = "application/json"}, body)
  end
end
function request() turn = turn % #all + 1; return all[turn] end
"""


def _throughput(port: int) -> float:
    load = ["-t1", f"-c{_CONNECTIONS}", f"-d{_SECONDS}s", "-s", str(CACHE / "post.lua")]
    command = ["wrk", *load, f"http://{HOST}:{port}", "--", str(CACHE / "bodies")]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in output or "Socket errors" in output:
        raise RuntimeError(output)
    return float(re.findall(r"Requests/sec:\s+(\S+)", output)[0])


def _beside_a_large_request(port: int, bodies: list[str], large: str) -> tuple[float, list[float]]:
    async def both() -> tuple[float, list[float]]:
        started = time.perf_counter()
        waits: list[float] = []
        task = asyncio.get_running_loop().run_in_executor(
            None, ask, port, "/recommend/batch", large
        )
        while not task.done() and len(waits) < 10_000:
            sent = time.perf_counter()
            ask(port, "/recommend", bodies[len(waits) % len(bodies)])
            waits.append(time.perf_counter() - sent)
            await asyncio.sleep(0.002)
        if (await task)[0] != 200:
            raise RuntimeError("the large request failed")
        return time.perf_counter() - started, waits

    return asyncio.run(both())


def main() -> None:
    if not shutil.which("wrk"):
        sys.exit("This benchmark needs wrk. Debian, Ubuntu: apt install wrk")
    CACHE.mkdir(exist_ok=True)
    catalog = WORKLOADS[1].catalog()
    index, _ = builds.build_ours(WORKLOADS[1])
    histories = [catalog.vectors[rows].astype(float).round(7) for rows in catalog.users(_USERS, 10)]
    bodies = [json.dumps({"history": history.tolist(), "k": 10}) for history in histories]
    (CACHE / "bodies").write_text("\n".join(bodies))
    (CACHE / "post.lua").write_text(_SCRIPT)

    serve = (builds.COMMAND, "serve", index)
    fixed = (sys.executable, "-m", "uvicorn", "benchmarks.fixed_reply:app", "--no-access-log")
    with server(*serve) as (port, pid), server(*fixed, "--no-proxy-headers") as (other, _):
        rounds = [(_throughput(port), _throughput(other)) for _ in range(_ROUNDS)]
        ours, theirs = np.median(rounds, axis=0)
        print(
            f"{ours:,.0f} requests a second, {ours / theirs:.0%} of the fixed reply's {theirs:,.0f}"
        )
        waits = asyncio.run(open_loop(port, bodies, ours / 2, 2 * _SECONDS))
        print(f"Open loop at half of that: {spread(waits)}")
        one_worker = megabytes(pid, "Pss")
        large = '{"requests": [' + ",".join(bodies) + "]}"
        seconds, waits = _beside_a_large_request(port, bodies, large)
        print(f"Beside a batch of {len(large) / 1e6:.0f} MB ({seconds:.1f} s): {spread(waits)}")
    sizes = []
    for workers in (2, 3):
        with server(*serve, "--workers", workers) as (port, pid):
            _throughput(port)
            sizes.append(megabytes(pid, "Pss"))
    print(
        f"Memory: {one_worker:.0f} MB with 1 worker, {sizes[0]:.0f} with 2, {sizes[1]:.0f} with 3"
    )


if __name__ == "__main__":
    main()
