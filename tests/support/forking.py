"""Runs the command in a fork of a process that has its imports done, which saves a second."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from _offerset.app.cli import main

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    ["_offerset.app.cli", "index_builder._building", "index_builder._reading", "pandas"]
)


def _run(command, env, cwd, outputs):
    sys.argv = command
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    main()


def run_forked(command, env, cwd, timeout):
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = _FORKS.Process(target=_run, args=(command, env, cwd or Path.cwd(), outputs))
        process.start()
        process.join(timeout)
        process.kill()
        process.join()
        return subprocess.CompletedProcess(command, process.exitcode, *map(Path.read_text, outputs))
