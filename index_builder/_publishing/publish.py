"""Makes a generation the current one, and decides what becomes of the live changes."""

from collections.abc import Callable
from typing import Literal

from msgspec.structs import replace

from offerset import InputError, OffersetError
from offerset._live import LogEntry
from offerset._model import shown, unexpected
from offerset._serving import Replica, SearchScope
from offerset._store import (
    Change,
    Manifest,
    Schema,
    current_version,
    merge,
    open_generation,
    read_generation,
)

from .folder import IndexFolder, count_of
from .writer import seal, write_manifest

Changes = Literal["keep", "drop"] | None


def kept_lineage(folder: IndexFolder, changes: Changes, schema: Schema, action: str) -> str | None:
    """The lineage whose changes are to go with a generation of this schema, if any are."""
    if changes not in ("keep", "drop", None):
        raise unexpected("changes", "'keep' or 'drop'", changes)
    lineage = folder.lineage()
    if lineage is None or changes == "drop" or not (count := folder.log.count(lineage)):
        return None
    if changes is None:
        raise InputError(
            f"this {action} would drop {count:,} live change{'s' * (count > 1)} to {folder.path}. "
            "Give --keep-changes (changes='keep') to apply them to its items, if their embeddings "
            "suit its vectors, or --drop-changes (changes='drop')"
        )
    net: dict[str, Change] = {}
    for entry in folder.log.entries(lineage):
        merge(net, entry.changes)
    for change in net.values():
        try:
            schema.fit(change)
        except InputError as error:
            raise InputError(f"cannot keep the change to {shown(change.id)}: {error}") from None
    return lineage


def publish_staged(
    folder: IndexFolder, manifest: Manifest, lineage: Callable[[], str | None]
) -> None:
    """Publish what is staged. Writes wait from the call of `lineage` until the switch."""
    seal(folder.staging)
    known = folder.lineages()
    with folder.log.locked():
        checksum = write_manifest(folder.staging, replace(manifest, lineage=lineage()))
        folder.point_to(read_generation(folder.path, folder.admit(checksum)))
        if all(map(folder.readable, folder.versions())):
            for orphan in known - folder.lineages():
                folder.log.forget(orphan)


def roll_back(folder: IndexFolder, changes: Changes) -> str:
    """Returns the version that is current now. The one that it replaces stays until a build."""
    current = current_version(folder.path)
    earlier = [version for version in folder.versions() if count_of(version) < count_of(current)]
    if not earlier:
        raise OffersetError(f"{folder.path} has no generation before {current}")
    target = open_generation(folder.path, earlier[-1], verify=True)
    schema = Replica(target, folder.log, SearchScope()).snapshot.schema()
    with folder.log.locked():
        shares_log = folder.lineage() == target.lineage
        # Within one lineage, the log brings an earlier generation up to date, and nothing is lost.
        kept = kept_lineage(folder, changes or ("keep" if shares_log else None), schema, "rollback")
        if kept and not shares_log:
            made = [entry.changes for entry in folder.log.entries(kept) if entry.changes]
            numbered = enumerate(made, folder.log.head(target.lineage) + 1)
            folder.log.insert(target.lineage, [LogEntry(*each) for each in numbered])
        folder.point_to(target)
        if shares_log and changes == "drop":
            folder.log.drop(target.lineage, target.manifest.folded)
    return target.version
