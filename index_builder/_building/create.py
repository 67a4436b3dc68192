"""An index without items, to be filled by puts."""

from pathlib import Path

from offerset import InputError
from offerset._model import unexpected, whole_number
from offerset._store import POINTER, shard_folder

from .._catalog import DIMENSIONS, empty_catalog
from .._options import BuildOptions
from .._publishing import Kept, holding, publish_staged
from .._runtime import Progress, task_runner
from .joining import join_shards
from .plain import PlainBuild


def create_generation(path: Path, dimension: int, options: BuildOptions) -> None:
    if whole_number(dimension, "dim") not in DIMENSIONS:
        raise unexpected("dim", "2 to 4,096", dimension)
    with holding(path, options.log_address) as folder, task_runner(None) as run:
        lineage = folder.lineage()
        if (folder.path / POINTER).exists() or (lineage and folder.log.count(lineage)):
            raise InputError(f"{path} or its change log holds an index already")
        targets = [shard_folder(folder.staging, n) for n in range(options.shards)]
        manifests = [
            PlainBuild(empty_catalog(int(dimension)), options, Progress(visible=False)).stage(
                target
            )
            for target in (targets if options.shards > 1 else [folder.staging])
        ]
        if options.shards > 1:
            manifests = [join_shards(folder.staging, manifests, [], run)]
        publish_staged(folder, manifests[0], Kept)
