"""Stops an operation at each of its durable steps in turn, and says what state that leaves.

Run it with durable_steps.cpp preloaded, and give it a line of JSON for each operation. A durable
step is a call that changes a file, or a transaction in PostgreSQL.
"""

import ctypes
import json
import os
import shutil
import signal
import sys
import traceback
from contextlib import contextmanager
from functools import partial, partialmethod
from itertools import count
from pathlib import Path

from disk import Disk
from operations import OPERATIONS, state_of
from postgres import copy_database

from offerset import ChangeLogError, OffersetError
from offerset._events.postgres import PostgresEvents
from offerset._live.postgres import PostgresLog

HOOK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_int, ctypes.c_char_p)
LOG = "OFFERSET_CHANGE_LOG"


def in_child(work):
    """Its exit status: 0, or 1 for one of our own errors, or -9."""
    if not (child := os.fork()):
        try:
            work()
            os._exit(0)
        except OffersetError:
            os._exit(1)
        except BaseException:
            traceback.print_exc()
            os._exit(2)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def watched(operation, top, on_step):
    """`on_step` gets a step's number, call and path before it is taken, and may fail it."""
    numbers = count()

    @HOOK
    def hook(call, descriptor, name):
        path = Path(name.decode()) if name else Path(f"/proc/self/fd/{descriptor}").readlink()
        return path.is_relative_to(top) and bool(on_step(next(numbers), call.decode(), path))

    def transaction(write, *arguments, **options):
        if on_step(next(numbers), "commit", top):
            raise ChangeLogError("the connection was lost")
        return write(*arguments, **options)

    @contextmanager
    def fails_at_its_end(begin, store):
        with begin(store) as write:
            yield write
            transaction(lambda: None)

    PostgresLog._write = partialmethod(partial(transaction, PostgresLog._write))
    PostgresEvents._transaction = partialmethod(
        partial(fails_at_its_end, PostgresEvents._transaction)
    )
    pointer = ctypes.c_void_p.in_dll(ctypes.CDLL(None), "durable_step")
    pointer.value = ctypes.cast(hook, ctypes.c_void_p).value
    try:
        operation(top / "index")
    finally:
        pointer.value = None


class Trial:
    def __init__(self, name, folder, every_step, database):
        *earlier, self.operation = OPERATIONS[name]
        self.folder, self.every_step, self.database = Path(folder), every_step, database
        self.start, self.top = self.folder / "start", self.folder / "top"
        self.start.mkdir()
        os.environ[LOG] = database or ""
        for step in earlier:
            step(self.start / "index")
        self.states = {"before": self.state_after(lambda: None)[1]}
        self.states["after"] = self.state_after(lambda: self.operation(self.top / "index"))[1]
        assert self.states["before"] != self.states["after"]

    def reset(self):
        shutil.rmtree(self.top, ignore_errors=True)
        shutil.copytree(self.start, self.top)
        os.environ[LOG] = copy_database(self.database) if self.database else ""

    def state_after(self, work):
        self.reset()
        return in_child(work), self.state(self.top)

    def state(self, top):
        try:
            return state_of(top / "index")
        except OffersetError as error:
            return str(error)

    def verdict(self, state):
        return next((name for name, own in self.states.items() if own == state), repr(state))

    def steps(self):
        """By number. This run also leaves what a loss of power at each would."""

        def record():
            disk, steps, last = Disk(self.top), {}, None

            def lose_power(name):
                for keeps_names in () if self.database else (False, True):
                    disk.write_remains(self.folder / f"power-{name}-{keeps_names}", keeps_names)

            def on_step(number, call, path):
                nonlocal last
                step = f"{call} {path.relative_to(self.top)}"
                is_dull = step == last or ("staging" in path.parts and number % 24)
                # A backup writes hundreds of files aside, none of which counts until its rename.
                is_aside = ".offerset-backup" in step and call != "rename" and number % 24
                if (self.every_step or not is_dull) and not is_aside:
                    steps[number] = last = step
                    lose_power(number)
                if call == "sync":
                    disk.sync(path)

            watched(self.operation, self.top, on_step)
            lose_power("end")
            (self.folder / "steps").write_text(json.dumps(steps))

        self.reset()
        assert in_child(record) == 0
        return json.loads((self.folder / "steps").read_text())

    def outcomes(self):
        """The fault, the step, the exit status and the state."""
        steps, seen = self.steps(), {}
        for path in sorted(self.folder.glob("power-*")):
            files = frozenset(
                (p.relative_to(path), p.is_file() and p.read_bytes()) for p in path.rglob("*")
            )
            if files not in seen:
                seen[files] = self.verdict(self.state(path))
            step = steps.get(path.name.split("-")[1])
            yield "power", step, -9 if step else 0, seen[files]
        faults = {"kill": lambda: os.kill(os.getpid(), signal.SIGKILL), "error": lambda: True}
        for number, step in steps.items():
            for name, fault in faults.items():
                status, state = self.state_after(
                    lambda at=int(number), fault=fault: watched(
                        self.operation, self.top, lambda own, *_: own == at and fault()
                    )
                )
                yield name, step, status, self.verdict(state)


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(list(Trial(**json.loads(line)).outcomes())), flush=True)
