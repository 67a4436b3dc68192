"""What a real server does with the bytes on a connection."""

import base64
import http.client
import json
import shutil
import socket
import subprocess

import numpy as np
import pytest
from helpers import running
from hypothesis import given, settings
from hypothesis import strategies as st

from offerset import _native

BODY = json.dumps({"history": [3, 50], "k": 4}).encode()


@pytest.fixture(scope="module")
def server(shop_path, tmp_path_factory):
    log = tmp_path_factory.mktemp("protocol") / "log"
    with running("serve", shop_path, log=log) as client:
        yield client


@pytest.fixture
def expected(shop):
    return shop.recommend([3, 50], k=4).ids


def post(body, *headers):
    lines = [b"POST /recommend HTTP/1.1", b"Host: x", b"Content-Length: %d" % len(body), *headers]
    return b"\r\n".join([*lines, b"", body])


def connect(server):
    return socket.create_connection((server.base_url.host, server.base_url.port), timeout=60)


def replies(server, packets, count):
    """The status and the JSON of each reply."""
    found = []
    with connect(server) as connection, connection.makefile("rb") as stream:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for packet in packets:
            connection.sendall(packet)
        for _ in range(count):
            status, headers = int(stream.readline().split()[1]), http.client.parse_headers(stream)
            found.append((status, json.loads(stream.read(int(headers["Content-Length"])))))
    return found


def ids(reply):
    return [item["id"] for item in reply["items"]]


def test_the_direct_way_replies_as_the_usual_one(server, expected):
    direct, chunked = (server.post("/recommend", content=own) for own in (BODY, iter([BODY])))
    assert ids(direct.json()) == expected
    assert direct.json() | {"took_ms": 0} == chunked.json() | {"took_ms": 0}
    assert set(direct.headers) == set(chunked.headers)


def test_requests_in_one_packet_are_answered_in_order(server, expected):
    packet = post(BODY) + post(b'{"history": 1}') + post(BODY)
    (_, first), (status, refused), (_, last) = replies(server, [packet], 3)
    assert (ids(first), status, refused["error"]["field"]) == (expected, 422, "history")
    assert ids(last) == expected


def test_a_request_can_come_a_byte_at_a_time(server, expected):
    ((_, reply),) = replies(server, [bytes([byte]) for byte in post(BODY)], 1)
    assert ids(reply) == expected


def test_an_offer_of_http_2_is_declined_and_the_body_kept(server, expected):
    offer = (b"Connection: Upgrade, HTTP2-Settings", b"Upgrade: h2c", b"HTTP2-Settings: AAMAAABk")
    whole = post(BODY, *offer)
    for packets in ([whole, whole], [whole[: -len(BODY)], BODY + whole]):
        assert [ids(reply) for _, reply in replies(server, packets, 2)] == [expected] * 2


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_curl_can_post_with_http_2(server, expected):
    url = str(server.base_url.join("/recommend"))
    command = ["curl", "-s", "--noproxy", "*", "--http2", url, "-d", BODY]
    assert ids(json.loads(subprocess.check_output(command))) == expected


def test_an_embedding_in_base64_counts_as_its_numbers(server, shop_vectors):
    vector = (shop_vectors[3] + shop_vectors[50]).astype("<f4")
    text = base64.b64encode(vector.tobytes()).decode()
    packed, listed, short = (
        server.post("/recommend", json={"history": [entry]})
        for entry in ({"base64": text}, vector.tolist(), {"base64": text[:-8]})
    )
    assert packed.json()["items"] == listed.json()["items"]
    assert (short.status_code, short.json()["error"]["field"]) == (422, "history[0]")


def test_an_idle_connection_is_closed(tiny_path, tmp_path):
    with (
        running("serve", tiny_path, "--keep-alive-seconds", 1, log=tmp_path / "log") as server,
        connect(server) as silent,
    ):
        assert silent.recv(1) == b""


def test_a_connection_that_was_used_is_closed_once_idle(tiny_path, tmp_path):
    with (
        running("serve", tiny_path, "--keep-alive-seconds", 1, log=tmp_path / "log") as server,
        connect(server) as connection,
    ):
        connection.sendall(post(b'{"history": ["a"]}'))
        assert connection.makefile("rb").read().startswith(b"HTTP/1.1 200")


NUMBERS = st.from_regex(r"-?[01]?[0-9]?(\.[0-9]{0,24})?([eE][-+]?[0-9]{0,2})?", fullmatch=True)


@settings(max_examples=300)
@given(NUMBERS | st.floats(width=32).map(json.dumps), st.sampled_from(["", " ", "\n\t"]))
def test_the_quick_reader_of_embeddings_agrees_with_pythons(number, space):
    text = f"{space}[[1,{space}{number}{space}]{space},[0, 2]]".encode()
    if found := _native.read_matrix(b"x" + text + b"}", 1, 2):
        assert found[1] == 1 + len(text)
        assert np.frombuffer(found[0]) == pytest.approx(np.ravel(json.loads(text)), 1e-14, 0)


def test_only_the_requests_own_history_is_read_as_embeddings(server, shop, shop_vectors):
    vectors = shop_vectors[[3, 50]].tolist()
    assert _native.read_matrix(json.dumps(vectors).encode(), 0, 24)
    assert ids(server.post("/recommend", json={"history": vectors}).json()) == (
        shop.recommend(vectors).ids
    )
    nested = server.post("/recommend", json={"max_per": {"history": vectors}, "history": []})
    assert nested.json()["error"]["field"] == "max_per.history"
