"""Servers on loopback, for the benchmarks that load one."""

import asyncio
import http.client
import os
import re
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from .workloads import CACHE

HOST = "127.0.0.1"


def ask(port: int, path: str, body: str | None = None) -> tuple[int, str]:
    connection = http.client.HTTPConnection(HOST, port, timeout=60)
    try:
        connection.request("POST" if body else "GET", path, body)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()
    finally:
        connection.close()


@contextmanager
def server(*command: object, **variables: str) -> Iterator[tuple[int, int]]:
    """Its port and process id. Its log goes to a file."""
    with socket.create_server((HOST, 0)) as listener:
        port = listener.getsockname()[1]
    with (CACHE / "server.log").open("w") as log:
        arguments = [*map(str, command), "--port", str(port)]
        process = subprocess.Popen(arguments, stderr=log, env=os.environ | variables)
    try:
        for _ in range(1200):
            with suppress(OSError):
                if ask(port, "/ready")[0] in (200, 404):
                    break
            time.sleep(0.1)
        yield port, process.pid
    finally:
        process.terminate()
        process.wait()


def megabytes(pid: int, kind: str) -> float:
    """Of a process and its main thread's children. `Pss` counts shared pages once."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    own = re.findall(rf"^{kind}:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)[0]
    return int(own) * 1024 / 1e6 + sum(megabytes(int(child), kind) for child in children)


def metric(port: int, name: str) -> float:
    return float(re.findall(rf"^{re.escape(name)} (\S+)", ask(port, "/metrics")[1], re.M)[0])


async def open_loop(port: int, bodies: list[str], rate: float, seconds: float) -> list[float]:
    """Requests arrive as a Poisson process, and each is timed from when it was due."""
    head = f"POST /recommend HTTP/1.1\r\nHost: {HOST}\r\nContent-Length: %d\r\n\r\n%s"
    requests = [(head % (len(body), body)).encode() for body in bodies]
    idle: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
    for _ in range(64):
        idle.put_nowait(await asyncio.open_connection(HOST, port))

    async def one(request: bytes, due: float) -> float:
        reader, writer = await idle.get()
        writer.write(request)
        header = await reader.readuntil(b"\r\n\r\n")
        if not header.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(header)
        await reader.readexactly(int(re.findall(rb"content-length: (\d+)", header)[0]))
        idle.put_nowait((reader, writer))
        return time.perf_counter() - due

    gaps = np.random.default_rng(0).exponential(1 / rate, int(seconds * rate))
    tasks = []
    for number, due in enumerate((time.perf_counter() + np.cumsum(gaps)).tolist()):
        while time.perf_counter() < due:  # a timer would be up to a millisecond late
            await asyncio.sleep(0)
        tasks.append(asyncio.create_task(one(requests[number % len(requests)], due)))
    return await asyncio.gather(*tasks)
