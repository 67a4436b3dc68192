"""The programs in examples/, and with them the main job: from a log to a served offer."""

import importlib.metadata
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ADMIN, ROOT, running, succeed

import offerset

AISLES = ["tea", "tools", "toys", "yarn"]


def example(name, *arguments, cwd):
    command = [sys.executable, ROOT / "examples" / name, *map(str, arguments)]
    result = subprocess.run(
        command, cwd=cwd, env=os.environ | ADMIN, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.splitlines()


@pytest.fixture(scope="module")
def from_a_log(tmp_path_factory):
    """The folder, and the output. Each shopper of the log keeps to one aisle."""
    folder, rng = tmp_path_factory.mktemp("example"), np.random.default_rng(0)
    rows = [f"u{u},{AISLES[u % 4]}-{n}" for u in range(400) for n in rng.permutation(30)[:12]]
    (folder / "orders.csv").write_text("\n".join(["user,item", *rows]))
    return folder, example("from_a_log.py", "orders.csv", "tea-1", "tea-2", cwd=folder)


def test_from_a_log(from_a_log):
    assert [line.partition("-")[0] for line in from_a_log[1][-5:]] == ["tea"] * 5


def test_http_client(from_a_log, tmp_path):
    with running("serve", from_a_log[0] / "index", log=tmp_path / "log", env=ADMIN) as server:
        before, after, error = example("http_client.py", server.base_url, "toys-3", cwd=tmp_path)
        assert "<title>" in server.get("/").text
        assert server.get("/ui/static/main.js").status_code == 200
    first = before.split()[1].rstrip(",")
    assert (first.partition("-")[0], first in after.replace(",", "").split()[-3:]) == (
        "toys",
        False,
    )
    assert "422" in error


def test_own_embeddings(tmp_path):
    lines = example("own_embeddings.py", cwd=tmp_path)
    assert {line.partition("-")[0] for line in lines[:4]} == {"tea", "tools"}


def test_own_objective(tmp_path):
    usual, own = (float(line.split()[-1]) for line in example("own_objective.py", cwd=tmp_path))
    assert own > usual


def test_the_version_is_the_same_everywhere():
    assert offerset.__version__ == importlib.metadata.version("offerset")
    assert succeed("--version").stdout == f"offerset {offerset.__version__}\n"
