"""A PostgreSQL server of the tests' own, on loopback."""

import os
import shutil
import subprocess
import tempfile
from itertools import count
from pathlib import Path

import psycopg
from helpers import free_port, program


class Postgres:
    def __init__(self):
        self._control = program("pg_ctl", *Path("/usr/lib/postgresql").glob("*/bin"))
        self._folder, self._port, self._numbers = tempfile.mkdtemp(), free_port(), count()
        self._user = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses to run as root
        if self._user:
            shutil.chown(self._folder, "nobody")
        self._run("init", "-o", "--auth=trust --username=tester --no-sync")
        self.start()

    def _run(self, *arguments):
        command = [self._control, "--silent", "--pgdata", f"{self._folder}/data", *arguments]
        subprocess.run(command, check=True, cwd=self._folder, timeout=120, **self._user)

    def start(self):
        self._run("start", "--log", "log", "-o", f"-h 127.0.0.1 -p {self._port} -k ''")

    def crash(self):
        self._run("stop", "--mode", "immediate")

    def remove(self):
        self.crash()
        shutil.rmtree(self._folder)

    def new_database(self):
        server, name = (
            f"postgresql://tester:pg-secret@127.0.0.1:{self._port}",
            f"d{next(self._numbers)}",
        )
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"
