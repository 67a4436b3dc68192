"""The steps of a sharded build, in order."""

import math
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from offerset._model.errors import InputError
from offerset._store.generation import shard_folder
from offerset._store.manifest import Manifest
from offerset._store.schema import Shape

from .._catalog.catalog import Catalog
from .._catalog.columns import TEXT
from .._options import BuildOptions
from .._publishing.folder import Folder, holding
from .._publishing.publish import Changes, kept_lineage, publish
from .._runtime.progress import Progress
from .._runtime.ray import Runner, runner
from .joining import join
from .plain import stage, warn_if_short
from .split import Split, split
from .users import split_users


def build_shards(
    pieces: Iterable[Catalog],
    path: Path,
    options: BuildOptions,
    progress: Progress,
    changes: Changes,
    ray: str | None = None,
) -> None:
    with holding(path, options.log_address) as folder, runner(ray) as run:
        warn_if_short(_build(pieces, folder, options, progress, changes, run))


def _build(
    pieces: Iterable[Catalog],
    folder: Folder,
    options: BuildOptions,
    progress: Progress,
    changes: Changes,
    run: Runner,
) -> Manifest:
    progress.stage("Splitting the catalog", 0)
    parts = split(pieces, folder.staging / "pieces", options.shards, options.skip_invalid, progress)
    shape = Shape(parts.dimension, math.inf, parts.kinds)
    kept_lineage(folder, changes, shape, "build")  # before the work, and again after it
    held_out = _hold_out(parts, options.seed)

    # The first shard settles the model, and the others are built with it.
    progress.stage("Building shard 1", 0.1)
    options = BuildOptions(**{name: getattr(options, name) for name in BuildOptions.model_fields})
    (first,) = run(_build_shard, [(parts, 0, folder.staging, options)])
    given = parts.model if options.sigma in (None, parts.model and parts.model.sigma) else None
    is_calibrated = options.no_choice_utility is None and given is None
    parts.model = first.model
    progress.stage(f"Building shards 2 to {options.shards}", 0.1 + 0.8 / options.shards)
    calls = [(parts, shard, folder.staging, options) for shard in range(1, options.shards)]
    manifests = [first, *run(_build_shard, calls)]
    shutil.rmtree(parts.folder)

    progress.stage("Measuring the shards together", 0.9)
    manifest = join(folder.staging, manifests, held_out, run, calibrate_again=is_calibrated)
    if parts.histories is not None and manifest.quality.users_from == "catalog" and held_out:
        raise InputError("none of their ids is in the catalog", "histories")
    shape.highest_prior = manifest.model.highest_prior
    publish(folder, manifest, lambda: kept_lineage(folder, changes, shape, "build"))
    return manifest


def _hold_out(parts: Split, seed: int) -> list[list[str]]:
    """Takes some of the histories away from the shards."""
    if parts.histories is None:
        return []
    parts.histories, held_out = split_users(parts.histories, np.random.default_rng(seed))
    return held_out


def _build_shard(parts: Split, shard: int, staging: Path, options: BuildOptions) -> Manifest:
    catalog = parts.load(shard)
    wanted = pa.array([id_ for history in parts.histories or () for id_ in history], TEXT)
    if pc.is_in(catalog.ids, wanted).true_count:
        catalog.histories = parts.histories
    return stage(catalog, shard_folder(staging, shard), options, Progress(visible=False))
