"""`python -m benchmarks.serving`: bounded loads on a loopback server. Needs wrk and Linux."""

import asyncio
import http.client
import json
import re
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from . import builds
from .workloads import CACHE, WORKLOADS

_HOST = "127.0.0.1"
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


def _ask(port: int, path: str, body: str | None = None) -> int:
    connection = http.client.HTTPConnection(_HOST, port, timeout=60)
    try:
        connection.request("POST" if body else "GET", path, body)
        return connection.getresponse().status
    finally:
        connection.close()


@contextmanager
def _server(*command: object) -> Iterator[tuple[int, int]]:
    """Its port and process id."""
    with socket.create_server((_HOST, 0)) as listener:
        port = listener.getsockname()[1]
    process = subprocess.Popen([*map(str, command), "--port", str(port)], stderr=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with suppress(OSError):
                _ask(port, "/ready")
                break
            time.sleep(0.1)
        yield port, process.pid
    finally:
        process.terminate()
        process.wait()


def _throughput(port: int) -> float:
    load = ["-t1", f"-c{_CONNECTIONS}", f"-d{_SECONDS}s", "-s", str(CACHE / "post.lua")]
    command = ["wrk", *load, f"http://{_HOST}:{port}", "--", str(CACHE / "bodies")]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in output or "Socket errors" in output:
        raise RuntimeError(output)
    return float(re.findall(r"Requests/sec:\s+(\S+)", output)[0])


async def _open_loop(port: int, bodies: list[str], rate: float) -> list[float]:
    """Requests arrive as a Poisson process, and each is timed from when it was due."""
    head = f"POST /recommend HTTP/1.1\r\nHost: {_HOST}\r\nContent-Length: %d\r\n\r\n%s"
    requests = [(head % (len(body), body)).encode() for body in bodies]
    idle: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    for _ in range(64):
        idle.put_nowait(await asyncio.open_connection(_HOST, port))

    async def one(request: bytes, due: float) -> float:
        reader, writer = await idle.get()
        writer.write(request)
        header = await reader.readuntil(b"\r\n\r\n")
        if not header.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(header)
        await reader.readexactly(int(re.findall(rb"content-length: (\d+)", header)[0]))
        idle.put_nowait((reader, writer))
        return time.perf_counter() - due

    gaps = np.random.default_rng(0).exponential(1 / rate, int(2 * _SECONDS * rate))
    tasks = []
    for number, due in enumerate((time.perf_counter() + np.cumsum(gaps)).tolist()):
        while time.perf_counter() < due:  # a timer would be up to a millisecond late
            await asyncio.sleep(0)
        tasks.append(asyncio.create_task(one(requests[number % len(requests)], due)))
    return await asyncio.gather(*tasks)


def _beside_a_large_request(port: int, bodies: list[str], large: str) -> tuple[float, list[float]]:
    async def both() -> tuple[float, list[float]]:
        started = time.perf_counter()
        waits: list[float] = []
        task = asyncio.get_running_loop().run_in_executor(
            None, _ask, port, "/recommend/batch", large
        )
        while not task.done() and len(waits) < 10_000:
            sent = time.perf_counter()
            _ask(port, "/recommend", bodies[len(waits) % len(bodies)])
            waits.append(time.perf_counter() - sent)
            await asyncio.sleep(0.002)
        if await task != 200:
            raise RuntimeError("the large request failed")
        return time.perf_counter() - started, waits

    return asyncio.run(both())


def _proportional_megabytes(pid: int) -> float:
    """Of a process and its children, with shared pages counted once."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    own = re.findall(r"^Pss:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)[0]
    return int(own) * 1024 / 1e6 + sum(_proportional_megabytes(int(child)) for child in children)


def _spread(seconds: list[float]) -> str:
    median, p99, most = np.percentile(seconds, [50, 99, 100]) * 1e3
    return f"median {median:.2f} ms, p99 {p99:.2f} ms, longest {most:.1f} ms"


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
    with _server(*serve) as (port, pid), _server(*fixed, "--no-proxy-headers") as (other, _):
        rounds = [(_throughput(port), _throughput(other)) for _ in range(_ROUNDS)]
        ours, theirs = np.median(rounds, axis=0)
        print(
            f"{ours:,.0f} requests a second, {ours / theirs:.0%} of the fixed reply's {theirs:,.0f}"
        )
        print(
            f"Open loop at half of that: {_spread(asyncio.run(_open_loop(port, bodies, ours / 2)))}"
        )
        one_worker = _proportional_megabytes(pid)
        large = '{"requests": [' + ",".join(bodies) + "]}"
        seconds, waits = _beside_a_large_request(port, bodies, large)
        print(f"Beside a batch of {len(large) / 1e6:.0f} MB ({seconds:.1f} s): {_spread(waits)}")
    sizes = []
    for workers in (2, 3):
        with _server(*serve, "--workers", workers) as (port, pid):
            _throughput(port)
            sizes.append(_proportional_megabytes(pid))
    print(
        f"Memory: {one_worker:.0f} MB with 1 worker, {sizes[0]:.0f} with 2, {sizes[1]:.0f} with 3"
    )


if __name__ == "__main__":
    main()
