"""Folds the change log into a new generation, with the same model and settings."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from offerset import OffersetError
from offerset._search import Snapshot
from offerset._serving import Replica, SearchScope
from offerset._store import Manifest, open_generation, shard_folder, stored_user_model

from .._catalog import KINDS, TEXT, Catalog
from .._options import BuildOptions
from .._publishing import IndexFolder, holding_index, publish_staged
from .._runtime import Progress, task_runner
from .build import warn_if_short
from .items import chunks
from .joining import held_out_of, join_shards
from .levels import usual_levels
from .plain import PlainBuild
from .users import stored_histories

_TYPES = {kind: arrow for arrow, kind in KINDS.items()}


def fold_changes(
    path: Path, change_log: str | None, progress: Progress, ray: str | None = None
) -> int:
    """Returns how many changes were folded in.

    Changes that arrive meanwhile stay in the log, and apply to the old generation and the new.
    """
    with holding_index(path, change_log) as folder:
        return _compact(folder, progress, ray)


def _compact(folder: IndexFolder, progress: Progress, ray: str | None) -> int:
    old = open_generation(folder.path, verify=False)
    folder.log.verify()
    sequence, count = (
        folder.log.head(old.lineage),
        folder.log.count(old.lineage, old.manifest.folded),
    )
    if not count:
        return 0
    progress.stage("Reading the catalog", 0)
    if old.shards:
        calls = [
            (folder, old.version, shard, sequence, shard_folder(folder.staging, shard))
            for shard in range(len(old.shards))
        ]
        with task_runner(ray) as run:
            manifest = join_shards(folder.staging, run(_fold, calls), held_out_of(old.arrays), run)
    else:
        manifest = _fold(folder, old.version, 0, sequence, folder.staging, progress)
    publish_staged(
        folder, replace(manifest, origin=old.origin, folded=sequence), lambda: old.lineage
    )
    # Folded changes stay in the log for `build --keep-changes`, unless later ones undo them.
    folder.log.thin(old.lineage, old.manifest.folded)
    warn_if_short(manifest, stacklevel=5)
    return count


def _fold(
    folder: IndexFolder,
    version: str,
    shard: int,
    sequence: int,
    target: Path,
    progress: Progress | None = None,
) -> Manifest:
    old = open_generation(folder.path, version, verify=True, shard=shard)
    snapshot = Replica(old, folder.log, SearchScope(shard), until=sequence).snapshot
    assert isinstance(snapshot, Snapshot)
    if snapshot.rows.items == 0:
        where = f" from shard {shard + 1}" if old.shards else ""
        raise OffersetError(f"every item has been deleted{where}, and a generation needs one")
    catalog, options = _catalog_of(snapshot), _options_of(snapshot.generation.manifest)
    del old, snapshot
    return PlainBuild(catalog, options, progress or Progress(visible=False)).stage(target)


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
                [pa.array(column.take(rows[part].tolist()), _TYPES[column.kind]) for part in parts]
            )
            for column in snapshot.attributes.all
        },
        model=stored.manifest.model,
    )
    if snapshot.history_vectors:
        catalog.user_model = stored_user_model(stored.arrays)
        catalog.history_vectors = snapshot.history_vectors.of_rows(rows, catalog.vectors)
    histories = stored_histories(stored.arrays)
    if any(max(table.ids.find(history)) >= 0 for history in histories):
        catalog.histories = histories
    return catalog
