"""Work stops when its client has gone, and one client cannot crowd out another."""

import asyncio
import json
import socket
import threading
from types import SimpleNamespace

import pytest
from _offerset.app.http.admission import Lane, current_client
from helpers import ROOT, eventually, metric, running
from starlette.exceptions import HTTPException


def test_clients_take_turns_and_the_greediest_is_refused():
    go_on, served = threading.Event(), []

    async def ask(lane, address):
        current_client.set(SimpleNamespace(address=address, is_gone=False))
        await lane.run(lambda: go_on.wait(60) and served.append(address))

    async def main():
        lane = Lane(threads=1, most=7)
        tasks = [asyncio.create_task(ask(lane, address)) for address in "aaaaaaaaabb"]
        await asyncio.sleep(0)
        go_on.set()
        return await asyncio.gather(*tasks, return_exceptions=True)

    refused = [isinstance(each, HTTPException) for each in asyncio.run(main())]
    assert ("".join(served), refused) == ("aababaa", [False] * 5 + [True] * 4 + [False] * 2)


def sent(server, path, *bodies):
    connection = socket.create_connection((server.base_url.host, server.base_url.port), 120)
    for body in map(json.dumps, bodies):
        head = f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n"
        connection.sendall((head + body).encode())
    return connection


@pytest.fixture(scope="module")
def held(shop_path, tmp_path_factory):
    """A server that holds all `exact` searches but its first, for as long as a file exists."""
    hold = tmp_path_factory.mktemp("held") / "hold"
    env = {"PYTHONPATH": str(ROOT / "tests/support/held"), "HOLD": str(hold)}
    with running(
        "serve", shop_path, "--audit-share", 0, log=hold.with_name("log"), env=env
    ) as server:
        server.post("/recommend", json={"history": [1], "mode": "exact"})
        yield server, hold


def test_abandoned_batches_stop_and_hold_up_no_other_request(held):
    server, hold = held
    hold.touch()
    before = metric(server, "offerset_candidates_count")
    requests = [{"history": [1]}] + [{"history": [1], "mode": "exact"}] * 9999
    connections = [sent(server, "/recommend/batch", {"requests": requests}) for _ in range(4)]
    eventually(lambda: metric(server, "offerset_candidates_count") == before + 4)
    assert server.post("/recommend", json={"history": list(range(500))}).status_code == 200
    for connection in connections:
        connection.close()
    server.get("/health")
    hold.unlink()
    eventually(lambda: metric(server, "offerset_errors_total", status="400") == 4)
    assert metric(server, "offerset_candidates_count") < before + 4000


def test_requests_behind_one_that_waits_for_a_thread_are_answered_in_order(held, shop):
    server, hold = held
    hold.touch()
    with sent(server, "/recommend", {"history": [1], "k": 1, "mode": "exact"}) as connection:
        server.get("/health")
        body = b'{"history": [2], "k": 1}'
        head = b"POST /recommend HTTP/1.1\r\nConnection: close\r\nContent-Length: %d\r\n\r\n"
        connection.sendall(head % len(body) + body)
        server.get("/health")
        hold.unlink()
        replies = connection.makefile("rb").read().split(b"HTTP/1.1 200 OK")[1:]
    found = [json.loads(reply.partition(b"\r\n\r\n")[2])["items"][0]["id"] for reply in replies]
    assert found == [shop.recommend([item], k=1, mode="exact").ids[0] for item in (1, 2)]
