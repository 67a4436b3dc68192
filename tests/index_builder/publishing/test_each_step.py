"""A kill, an I/O error or a loss of power at any durable step leaves the state before or after."""

import json
import os
import subprocess
import sys

import pytest
from helpers import ROOT, program
from operations import OPERATIONS

# `make test-crashes` takes every step of every operation, on both logs.
QUICK = ("first put", "events")
SLOW = (
    *("build, retrained", "rollback of a build, keep", "rollback of a compaction, drop"),
    *("first events", "merge", "erasure", "expiry", "migration of events"),
)
NAMES = [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in OPERATIONS]


@pytest.fixture(scope="module")
def stepping(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("needs LD_PRELOAD")
    support, library = ROOT / "tests/support", tmp_path_factory.mktemp("steps") / "steps.so"
    compiler = [program("g++"), "-shared", "-fPIC", support / "durable_steps.cpp", "-o", library]
    subprocess.run(compiler, check=True)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | {"LD_PRELOAD": str(library)}
    with subprocess.Popen([sys.executable, support / "stepping.py"], env=env, **pipes) as process:
        yield process


@pytest.mark.parametrize("log", ["sqlite", "postgres"])
@pytest.mark.parametrize("name", NAMES)
def test_it_happens_whole_or_not_at_all(stepping, name, log, tmp_path, request):
    every_step = request.config.getoption("every_step")
    if not (every_step or (name in QUICK + SLOW and log == "sqlite")):
        pytest.skip("left to --every-step")
    database = request.getfixturevalue("postgres").new_database() if log == "postgres" else None
    trial = {"name": name, "folder": str(tmp_path), "every_step": every_step, "database": database}
    print(json.dumps(trial), file=stepping.stdin, flush=True)
    outcomes = json.loads(stepping.stdout.readline())
    print(f"{name}: {len(outcomes)} faults")
    allowed = {0: ["after"], 1: ["before", "after"], -9: ["before", "after"]}
    assert [each for each in outcomes if each[3] not in allowed.get(each[2], [])] == []
    assert {status for fault, _, status, _ in outcomes if fault == "kill"} == {-9}
    assert ["error", 1, "before"] in [
        [fault, status, state] for fault, _, status, state in outcomes
    ]
