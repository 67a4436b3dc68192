"""Starts `offerset compact` when enough changes wait."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from offerset import OffersetError
from offerset._live import open_log
from offerset._store import current_version, read_generation

from ..monitoring import compaction_counters, logger
from ..settings import Settings

_SHARE, _FEWEST = 0.1, 1000  # of the catalog, and changes, when compact_after is not set
_EVERY, _AFTER_FAILURE, _LONGEST_WAIT = 1.0, 30.0, 3600.0  # seconds
# A process of its own and of low priority, so that it takes neither the GIL nor a busy core.
_COMMAND = "import os; os.nice(10); from _offerset.app.cli import main; main()"


class _Compactor:
    def __init__(self, index: Path, settings: Settings, ray: str | None) -> None:
        self._flags = ["--ray", ray] if ray else []
        self._variables = {"OFFERSET_CHANGE_LOG": settings.log_address or ""}
        self._index, self._after = index, settings.compact_after
        self._log, self._counters = open_log(index, settings.log_address), compaction_counters()
        self.stopping = threading.Event()

    def run(self) -> None:
        wait = _EVERY
        while not self.stopping.wait(wait):
            failed = self._is_due() and not self._compact()
            wait = min(max(2 * wait, _AFTER_FAILURE), _LONGEST_WAIT) if failed else _EVERY

    def _is_due(self) -> bool:
        try:
            generation = read_generation(self._index, current_version(self._index))
            waiting = self._log.count(generation.lineage, generation.manifest.folded)
        except OffersetError:  # the workers report it
            return False
        most = self._after or max(_FEWEST, _SHARE * generation.manifest.items)
        return waiting >= most and os.access(self._index, os.W_OK)

    def _compact(self) -> bool:
        command = [sys.executable, "-P", "-c", _COMMAND, "compact", str(self._index.absolute())]
        pipes = subprocess.PIPE
        env = os.environ | self._variables
        command += self._flags
        with subprocess.Popen(command, stdout=pipes, stderr=pipes, text=True, env=env) as process:
            while process.returncode is None:
                try:
                    result, messages = process.communicate(timeout=0.2)
                except subprocess.TimeoutExpired:
                    if self.stopping.is_set():
                        process.terminate()
        if process.returncode == os.EX_TEMPFAIL or self.stopping.is_set():
            return True  # another builder is at work
        if process.returncode == 0:
            logger.info("compacted", extra={"result": result.strip()})
        else:
            reason = messages.strip().rpartition("\n")[2]
            logger.error("compaction failed", extra={"reason": reason, "code": process.returncode})
        self._counters["failed" if process.returncode else "done"].inc()
        return process.returncode == 0


@contextmanager
def compacting(index: Path, settings: Settings, ray: str | None) -> Iterator[None]:
    compactor = _Compactor(index, settings, ray)
    thread = threading.Thread(target=compactor.run, name="offerset-compactor")
    if settings.compact_after == 0:
        compactor.stopping.set()
    thread.start()
    try:
        yield
    finally:
        compactor.stopping.set()
        thread.join()
