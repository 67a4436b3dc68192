"""Seeded nonsense for our own parsers and the server: an answer or our error, and nothing else."""

import contextlib
import json
import random
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest
import xxhash
from helpers import ADMIN, metric, running
from hypothesis import given, settings
from hypothesis import strategies as st

from index_builder import _reading
from offerset import OffersetError, Recommender

NAMES = ["a", "b", "title", "year", "price", "id", "embedding", "prior", "available", "attributes"]
WORDS = st.sampled_from([*NAMES, "$and", "$or", "$in", "$gt", "$ne"])
ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | WORDS
NONSENSE = st.recursive(
    ATOMS | st.sampled_from([10**400, "\ud800", [1, 0, 0]]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)
FIELDS = (
    "history weights k mode budget_ms exclude include_history strict filter only pinned max_per "
    "dislikes objective attributes"
)
FILES = {
    "catalog.csv": b'id,embedding,price,tags\na,"[1, 2]",1.5,"[""x""]"\nb,"[3. 4.]",,\n',
    "catalog.jsonl": b'{"id": 1, "embedding": [1, 2], "new": true}\n{"id":2,"embedding":[0,1]}\n',
    "vectors.txt": b"2 3\nthe 0.1 0.2 0.3\nof 1e-3 2 -1\n",
    "vectors.bin": b"2 2\na "
    + np.float32([1, 2]).tobytes()
    + b"\nb "
    + np.float32([3, 4]).tobytes(),
    "log.csv": b"user;item;time\n1;a;13.11.2000\n1;b;14.11.2000\n2;a;15.11.2000\n",
    "histories.csv": b'user,history\n1,"[""a"", 7]"\n2,a b\n',
}


@pytest.fixture
def scale(pytestconfig):
    return pytestconfig.getoption("fuzz")


def mutated(data, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        copied = data[rng.randrange(len(data) + 1) :][: rng.randint(1, 12)]
        new = rng.choice([b"", rng.randbytes(1), copied, *[bytes([c]) for c in b'",[]{}\n e-9']])
        data = data[:at] + new + data[at + rng.randint(0, 3) :]
    return data


def test_requests_and_changes(tiny_path, scale):
    shop, outcomes = Recommender.open(tiny_path), set()

    @settings(max_examples=300 * scale)
    @given(st.dictionaries(st.sampled_from(FIELDS.split()), NONSENSE, max_size=2), NONSENSE, WORDS)
    def check(fields, value, name):
        for call in (
            lambda: shop.recommend(**{"history": ["a"], **fields}).to_dict(),
            lambda: shop.recommend(["a"], filter={name: value}).to_dict(),
            lambda: shop.put_items([{"id": "x", "embedding": [1, 2, 3], name: value}]),
            lambda: shop.patch_item("b", attributes={name: value}),
        ):
            try:
                json.dumps(call(), allow_nan=False)
                outcomes.add("answer")
            except OffersetError as error:
                outcomes.add(type(error).__name__)

    check()
    assert outcomes == {"answer", "InputError"}
    assert Recommender.open(tiny_path).get_item("b") == shop.get_item("b")


@pytest.mark.parametrize("name", FILES)
def test_files(tmp_path, name, scale):
    rng, path, reader = random.Random(name), tmp_path / name, _reading.Reader(lambda _: None)
    read = {
        "log": lambda: _reading.read_log(path, _reading.LogColumns(), reader),
        "histories": lambda: _reading.read_histories(path, reader),
    }.get(path.stem, lambda: _reading.read_catalog(path, reader))
    path.write_bytes(FILES[name])
    assert read()
    for _ in range(25 * scale):
        path.write_bytes(mutated(FILES[name], rng))
        with contextlib.suppress(OffersetError):
            read()


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        yield path
    for key in (
        value if isinstance(value, dict) else range(len(value) if isinstance(value, list) else 0)
    ):
        yield from leaves(value[key], (*path, key))


def test_manifests_whose_checksum_is_right(own_path, scale):
    (folder,) = (own_path / "generations").iterdir()
    text, rng, refused = (folder / "manifest.json").read_text(), random.Random(0), 0
    for _ in range(150 * scale):
        part = manifest = json.loads(text)
        *way, last = rng.choice(list(leaves(manifest)))
        for key in way:
            part = part[key]
        part[last] = rng.choice([0, 1, -1, 31, 2**31, 2**64, 1e300, None, "<u8", "whole", "list"])
        data = msgspec.json.encode(manifest)
        folder = folder.rename(folder.with_name(f"000001-{xxhash.xxh3_64_hexdigest(data)}"))
        (folder / "manifest.json").write_bytes(data)
        (own_path / "CURRENT").write_text(folder.name)
        try:
            shop = Recommender.open(own_path, verify=False)
            shop.recommend([1], mode="full", filter={"brand": "b1"}).to_dict()
        except OffersetError:
            refused += 1
    assert 0 < refused < 150 * scale


def test_schemathesis_finds_no_500(tiny_path, tmp_path, scale):
    with running("serve", tiny_path, log=tmp_path / "log", env=ADMIN) as server:
        command = [Path(sys.executable).with_name("schemathesis"), "run"]
        command += [f"{server.base_url}/openapi.json", "--seed", "0", "-n", str(15 * scale)]
        command += ["--checks", "not_a_server_error,response_schema_conformance"]
        command += ["--header", f"Authorization: {server.headers['Authorization']}"]
        command += ["--phases", "examples,fuzzing" + ",coverage" * (scale > 1)]
        result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
        assert result.returncode == 0, result.stdout
        assert metric(server, "offerset_errors_total", status="422") > 10
        assert metric(server, "offerset_errors_total", status="500") == 0
