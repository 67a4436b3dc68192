"""The demo, and the examples in the docs."""

import json
import re
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from helpers import running

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("demo")


@pytest.fixture(scope="module")
def demo(folder):
    with running("demo", "--folder", folder, log=folder / "first") as server:
        yield server


def curls(demo, text):
    """The request and the reply of each `curl` in a text."""
    for command in re.findall(r"curl (?:.*\\\n)*.*", text):
        words = shlex.split(command.replace("\\\n", " "))
        body = words[words.index("-d") + 1]
        reply = demo.post("/recommend", content=body)
        assert (words[2].endswith("/recommend"), reply.status_code) == (True, 200), reply.text
        assert reply.json()["unknown_ids"] == []
        yield json.loads(body), reply.json()


def test_the_demo_serves_what_it_invites(demo, folder):
    output = (folder / "first").read_text()
    ((request, reply),) = curls(demo, output)
    assert f"curl -s {demo.base_url}/recommend" in output
    assert "simulated" in output
    assert len(reply["items"]) == request["k"]
    assert all(item["attributes"]["title"] for item in reply["items"])
    assert demo.get("/index").json()["quality"]["mean"] >= 0.99


def test_a_second_run_builds_nothing(demo, folder):
    with running("demo", "--folder", folder, log=folder / "second") as again:
        assert again.get("/ready").json() == demo.get("/ready").json()
    assert ["Hashing" in (folder / log).read_text() for log in ("first", "second")] == [True, False]


def test_the_readme_shows_the_fields_of_a_real_reply(demo):
    text = (ROOT / "README.md").read_text()
    ((_, reply),) = curls(demo, text)
    shown = json.loads(re.search(r"```json\n(.*?)```", text, re.S)[1])
    assert (shown.keys(), shown["items"][0].keys()) == (reply.keys(), reply["items"][0].keys())


def test_the_recipes_do_what_they_say(demo):
    stock, capped, sponsored, again, reranked, revenue = curls(
        demo, (ROOT / "docs/recipes.md").read_text()
    )
    assert [item["attributes"]["in_stock"] for item in stock[1]["items"]] == [True] * 10
    makers = Counter(item["attributes"]["manufacturer"] for item in capped[1]["items"])
    assert (makers.total(), max(makers.values())) == (10, 2)
    assert int(sponsored[1]["items"][0]["id"]) == sponsored[0]["pinned"][0]
    for request, reply in (again, reranked):
        assert (
            len({int(item["id"]) for item in reply["items"]} & set(request["only"])) == request["k"]
        )
    assert max(item["attributes"]["price"] for item in revenue[1]["items"]) <= 10


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(page, tmp_path):
    program = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S))
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert (result.stderr, result.returncode, bool(result.stdout)) == ("", 0, True)
