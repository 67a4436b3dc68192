"""Folds the change log into a new generation, with the same model and settings."""

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from offerset._errors import OffersetError
from offerset._generation import open_generation
from offerset._live.replica import Replica
from offerset._manifest import Manifest
from offerset._snapshot import Snapshot

from ._build import stage, warn_if_short
from ._catalog import Catalog
from ._cells import usual_levels
from ._columns import KINDS, TEXT
from ._folder import Folder
from ._items import chunks
from ._options import BuildOptions
from ._progress import Progress
from ._publishing import publish
from ._users import stored_histories

_TYPES = {kind: arrow for arrow, kind in KINDS.items()}


def compact(folder: Folder, progress: Progress) -> int:
    """Returns how many changes were folded in. Later ones stay in the log, and apply to both."""
    old = open_generation(folder.path, verify=True)
    folder.log.verify()
    replica = Replica(old, folder.log)
    count, place = replica.pending, replica.place
    if not count:
        return 0
    progress.stage("Reading the catalog", 0)
    catalog = _catalog_of(replica.snapshot)
    del replica
    manifest = stage(catalog, folder.staging, _options_of(old.manifest), progress)
    publish(folder, replace(manifest, origin=old.origin, folded=place), lambda: old.lineage)
    # Changes that a generation holds are kept for a later build, but only the last of each kind.
    folder.log.thin(old.lineage, old.manifest.folded)
    warn_if_short(manifest)
    return count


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
    if table.items == 0:
        raise OffersetError("every item has been deleted, and a generation needs one")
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
