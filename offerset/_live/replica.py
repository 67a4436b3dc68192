"""One generation, kept up with the change log."""

from collections.abc import Iterable

from .._errors import IndexFileError, InputError
from .._generation import Generation
from .._manifest import AttributeKind
from .._snapshot import Snapshot
from .changes import Change, merge
from .items import note_kinds
from .log import ChangeLog, Entry
from .overlay import Overlay


class Replica:
    """Not for several threads at once, though any may read `snapshot`."""

    def __init__(self, generation: Generation, log: ChangeLog) -> None:
        self.generation, self._log = generation, log
        folded = generation.manifest.folded
        if folded and log.head(generation.lineage) < folded:
            raise IndexFileError(
                f"{log.name} is missing or too old: {generation.version} holds its changes up to "
                f"entry {folded}"
            )
        self._stored = self.snapshot = Snapshot.of(generation)
        self._last_drop = 0
        self.start_again()
        self.catch_up()

    def start_again(self) -> None:
        """Forget the overlay. The snapshot stays until the log has been read again."""
        self._overlay: Overlay | None = None
        self._stamp: object = None
        self.place, self.pending = self.generation.manifest.folded, 0

    def catch_up(self) -> None:
        stamp = self._log.stamp()
        if stamp is not None and stamp == self._stamp:
            return
        self._take(self._log.entries(self.generation.lineage, self.place))
        self._stamp = stamp

    def apply(self, entry: Entry) -> None:
        """The next entry, which the caller has just logged."""
        self._take([entry])

    def _take(self, entries: Iterable[Entry]) -> None:
        net: dict[str, Change] = {}
        kinds: dict[str, AttributeKind] = {}
        place, count = self.place, 0
        for entry in entries:
            if not entry.changes and entry.place > self._last_drop:
                self._last_drop = entry.place
                self.start_again()
                self.catch_up()
                return
            merge(net, entry.changes)
            note_kinds(kinds, entry.changes)
            place, count = entry.place, count + len(entry.changes)
        snapshot = self.snapshot if self._overlay else self._stored
        try:
            if net:
                self._overlay = self._overlay or Overlay(self._stored)
                snapshot = self._overlay.apply(snapshot, net.values(), kinds)
        except BaseException as error:
            self.start_again()  # the overlay may hold half of the batch
            if isinstance(error, InputError):
                misfit = f"does not fit {self.generation.version}: {error}"
                raise IndexFileError(f"a change in {self._log.name} {misfit}") from None
            if isinstance(error, ValueError | IndexError):  # only if checksums were skipped
                raise IndexFileError(f"{self.generation.folder} is damaged: {error}") from error
            raise
        self.snapshot, self.place, self.pending = snapshot, place, self.pending + count
