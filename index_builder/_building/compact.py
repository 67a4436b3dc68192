"""Folds the change log into a new generation, with the same model and settings."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from offerset._model.errors import OffersetError
from offerset._search.snapshot import Snapshot
from offerset._serving.replica import Replica, Role
from offerset._store.generation import open_generation, shard_folder
from offerset._store.manifest import Manifest

from .._catalog.catalog import Catalog
from .._catalog.columns import KINDS, TEXT
from .._options import BuildOptions
from .._publishing.folder import Folder
from .._publishing.publish import publish
from .._runtime.progress import Progress
from .._runtime.ray import runner
from .cells import usual_levels
from .items import chunks
from .joining import held_out_of, join
from .plain import stage, warn_if_short
from .users import stored_histories

_TYPES = {kind: arrow for arrow, kind in KINDS.items()}


def compact(folder: Folder, progress: Progress, ray: str | None = None) -> int:
    """Returns how many changes were folded in. Later ones stay in the log, and apply to both."""
    old = open_generation(folder.path, verify=False)
    folder.log.verify()
    place, count = folder.log.head(old.lineage), folder.log.count(old.lineage, old.manifest.folded)
    if not count:
        return 0
    progress.stage("Reading the catalog", 0)
    if old.shards:
        calls = [
            (folder, old.version, shard, place, shard_folder(folder.staging, shard))
            for shard in range(len(old.shards))
        ]
        with runner(ray) as run:
            manifest = join(folder.staging, run(_fold, calls), held_out_of(old.arrays), run)
    else:
        manifest = _fold(folder, old.version, 0, place, folder.staging, progress)
    publish(folder, replace(manifest, origin=old.origin, folded=place), lambda: old.lineage)
    # Changes that a generation holds are kept for a later build, but only the last of each kind.
    folder.log.thin(old.lineage, old.manifest.folded)
    warn_if_short(manifest)
    return count


def _fold(
    folder: Folder,
    version: str,
    shard: int,
    place: int,
    target: Path,
    progress: Progress | None = None,
) -> Manifest:
    old = open_generation(folder.path, version, verify=True, shard=shard)
    snapshot = Replica(old, folder.log, Role(shard), until=place).snapshot
    assert isinstance(snapshot, Snapshot)
    if snapshot.rows.items == 0:
        where = f" from shard {shard + 1}" if old.shards else ""
        raise OffersetError(f"every item has been deleted{where}, and a generation needs one")
    catalog, options = _catalog_of(snapshot), _options_of(snapshot.generation.manifest)
    del old, snapshot
    return stage(catalog, target, options, progress or Progress(visible=False))


def _options_of(manifest: Manifest) -> BuildOptions:
    cells: dict[str, object] = {}
    if hashed := [level for level in manifest.levels if level.family != "whole"]:
        cells = {"family": hashed[0].family, "repetitions": len(hashed[0].cells)}
        if 3 <= len(hashed) != usual_levels(manifest.available):
            cells["levels"] = len(hashed)
    return BuildOptions.checked(
        target_quality=manifest.quality.target,
        max_candidates=manifest.fast.max_candidates,
        seed=manifest.seed,
        **cells,
    )


def _catalog_of(snapshot: Snapshot) -> Catalog:
    table, stored = snapshot.rows, snapshot.generation
    # Items of equal prior keep their order.
    later = np.arange(stored.manifest.available, len(table.vectors))
    rows = np.concatenate([stored.arrays["by_prior"], later])
    ids, latest = [], []
    for part in chunks(stored.arrays["vectors"], len(rows)):
        texts = table.ids.texts(rows[part].tolist())
        latest.append(np.array(table.ids.find(texts)) == rows[part])
        ids.append(pa.array(texts, TEXT).filter(latest[-1]))
    rows = rows[np.concatenate(latest)]
    parts = chunks(stored.arrays["vectors"], len(rows))
    catalog = Catalog(
        ids=pa.concat_arrays(ids),
        vectors=table.vectors[rows],
        prior=np.concatenate([table.priors(rows[part]) for part in parts]),
        available=table.offered(rows),
        attributes={
            column.name: pa.concat_arrays(
                [pa.array(column.take(rows[part]), _TYPES[column.kind]) for part in parts]
            )
            for column in snapshot.attributes.all
        },
        model=stored.manifest.model,
    )
    histories = stored_histories(stored.arrays)
    if any(max(table.ids.find(history)) >= 0 for history in histories):
        catalog.histories = histories
    return catalog
