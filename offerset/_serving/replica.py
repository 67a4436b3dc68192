"""One generation, kept up with the change log."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile

from .._live.log import ChangeLog, Entry
from .._live.overlay import Overlay
from .._model.errors import IndexFileError, InputError
from .._search.snapshot import Snapshot
from .._shards.snapshot import AnySnapshot, Remote, ShardedSnapshot
from .._store.changes import Change, merge
from .._store.generation import Generation
from .._store.manifest import AttributeKind
from .._store.routing import by_shard, shard_of
from .._store.schema import note_kinds


@dataclass(frozen=True)
class Role:
    """Which part of an index a process searches. By default, all of it."""

    shard: int | None = None
    remote: Remote | None = None  # it searches none itself


class _Part:
    """A shard, or the whole of an index that has none."""

    def __init__(self, stored: Snapshot, linked: bool) -> None:
        self._stored, self._linked = stored, linked
        self.start_again()

    def start_again(self) -> None:
        self._overlay: Overlay | None = None
        self.snapshot = self._stored

    def apply(self, changes: list[Change], kinds: dict[str, AttributeKind]) -> None:
        if changes or kinds.keys() - self.snapshot.shape().kinds.keys():
            self._overlay = self._overlay or Overlay(self._stored, linked=self._linked)
            self.snapshot = self._overlay.apply(self.snapshot, changes, kinds)


class Replica:
    """Not for several threads at once, though any may read `snapshot`."""

    snapshot: AnySnapshot

    def __init__(
        self, generation: Generation, log: ChangeLog, role: Role, until: int | None = None
    ) -> None:
        """It never reads the log past the place `until`."""
        self.generation, self._log, self._role, self._until = generation, log, role, until
        folded = generation.manifest.folded
        if folded and log.head(generation.lineage) < folded:
            raise IndexFileError(
                f"{log.name} is missing or too old: {generation.version} holds its changes up to "
                f"entry {folded}"
            )
        self._parts = {
            number: _Part(Snapshot.of(part), role.remote is None)
            for number, part in enumerate(generation.parts)
            if role.shard in (None, number)
        }
        self._last_drop = 0
        self.start_again()
        self.catch_up()

    def start_again(self) -> None:
        """Forget the changes. The snapshot stays until the log has been read again."""
        for part in self._parts.values():
            part.start_again()
        self._stamp: object = None
        self._shown: int | None = None
        self.place, self.pending = self.generation.manifest.folded, 0

    def catch_up(self) -> None:
        stamp = self._log.stamp()
        if stamp is not None and stamp == self._stamp:
            return
        entries = self._log.entries(self.generation.lineage, self.place)
        until = self._until
        self._take(takewhile(lambda entry: until is None or entry.place <= until, entries))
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
            merge(net, self._own(entry.changes))
            note_kinds(kinds, entry.changes)
            place, count = entry.place, count + len(entry.changes)
        if place != self._shown:
            self._change(net, kinds)
            self.snapshot = self._joined(place)
            self.place, self._shown, self.pending = place, place, self.pending + count

    def _own(self, changes: list[Change]) -> list[Change]:
        shards, own = len(self.generation.parts), self._role.shard
        return changes if own is None else [c for c in changes if shard_of(c.id, shards) == own]

    def _change(self, net: dict[str, Change], kinds: dict[str, AttributeKind]) -> None:
        shards = len(self.generation.parts)
        groups = by_shard(net, shards) if shards > 1 else [list(net)]
        try:
            for number, part in self._parts.items():
                part.apply([net[id_] for id_ in groups[number]], kinds)
        except BaseException as error:
            self.start_again()  # an overlay may hold half of the batch
            if isinstance(error, InputError):
                misfit = f"does not fit {self.generation.version}: {error}"
                raise IndexFileError(f"a change in {self._log.name} {misfit}") from None
            if isinstance(error, ValueError | IndexError):  # only if checksums were skipped
                raise IndexFileError(f"{self.generation.folder} is damaged: {error}") from error
            raise

    def _joined(self, place: int) -> AnySnapshot:
        snapshots = [part.snapshot for part in self._parts.values()]
        if len(snapshots) == 1 and self._role.remote is None:
            return snapshots[0]
        return ShardedSnapshot(self.generation, snapshots, place, self._role.remote)
