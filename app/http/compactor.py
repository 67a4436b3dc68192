"""Starts `offerset compact` when enough changes wait."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from offerset import OffersetError, Recommender
from offerset._serving import Location
from offerset._store import Manifest, read_generation

from ..monitoring import compaction_counters, logger
from ..settings import Settings

# The defaults for compact_after: a share of the catalog, but at least so many changes.
_SHARE, _FEWEST = 0.1, 1000
_LEAST_GROWTH = 100  # items
_EVERY, _AFTER_FAILURE, _LONGEST_WAIT = 1.0, 30.0, 3600.0  # seconds
# A compaction runs in its own low-priority process, so it takes neither the GIL nor a busy core.
_COMMAND = "import os; os.nice(10); from _offerset.app.cli import main; main()"


class _Compactor:
    def __init__(self, index: Path, settings: Settings, ray: str | None) -> None:
        self._flags = ["--ray", ray] if ray else []
        self._variables = {"OFFERSET_CHANGE_LOG": settings.log_address or ""}
        self._index, self._after = index, settings.compact_after
        self._address, self._counters = settings.log_address, compaction_counters()
        self._location: Location | None = None
        self._looked_at = 0  # how many changes waited when the items were last counted
        self.stopping = threading.Event()

    def run(self) -> None:
        wait = _EVERY
        while not self.stopping.wait(wait):
            failed = self._is_due() and not self._compact()
            wait = min(max(2 * wait, _AFTER_FAILURE), _LONGEST_WAIT) if failed else _EVERY

    def _is_due(self) -> bool:
        try:
            self._location = location = Location.of(self._index, self._address, self._location)
            generation = read_generation(location.folder, location.version)
            waiting = location.log.count(generation.lineage, generation.manifest.folded)
            most = self._after or max(_FEWEST, _SHARE * generation.manifest.items)
            is_due = waiting >= most or self._has_outgrown(generation.manifest, waiting)
        except OffersetError:  # the workers report it
            return False
        return is_due and os.access(self._index, os.W_OK)

    def _has_outgrown(self, manifest: Manifest, waiting: int) -> bool:
        """Returns whether a small catalog has doubled since its no-choice utility was set."""
        if self._after or (known := manifest.calibrated_at) is None:
            return False
        enough = known + max(known, _LEAST_GROWTH)
        if manifest.items + waiting < enough or waiting == self._looked_at:
            return False
        self._looked_at = waiting
        opened = Recommender.open(self._index, verify=False, change_log=self._address)
        return bool(opened.describe()["items"] >= enough)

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
        self._looked_at = 0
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
