"""One generation, kept up with the change log."""

from collections.abc import Collection

from .._errors import IndexFileError, InputError, shown
from .._generation import Generation
from .._snapshot import Snapshot
from .changes import Change, merge
from .log import ChangeLog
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
            return None
        net: dict[str, Change] = {}
        place, count = self.place, 0
        for place, changes in self._log.entries(self.generation.lineage, self.place):
            if not changes and place > self._last_drop:
                self._last_drop = place
                self.start_again()
                return self.catch_up()
            merge(net, changes)
            count += len(changes)
        self.apply(net.values(), place, count)
        self._stamp = stamp
        return None

    def apply(self, changes: Collection[Change], place: int, count: int) -> None:
        """What the log holds up to `place`, which are `count` changes before merging."""
        snapshot = self.snapshot if self._overlay else self._stored
        try:
            if changes:
                self._overlay = self._overlay or Overlay(self._stored)
                snapshot = self._overlay.apply(snapshot, changes)
        except BaseException as error:
            self.start_again()  # the overlay may hold half of the batch
            if isinstance(error, InputError):
                misfit = f"does not fit {self.generation.version}: {shown(str(error))}"
                raise IndexFileError(f"a change in {self._log.name} {misfit}") from None
            raise
        self.snapshot, self.place, self.pending = snapshot, place, self.pending + count
