"""The steps of a build, in order."""

import math
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from offerset._model.errors import InputError, QualityWarning
from offerset._search import engine as _engine
from offerset._store.cells import open_cells
from offerset._store.manifest import FORMAT, LARGEST_EXPONENT, Attribute, ChoiceModel, Manifest
from offerset._store.schema import Shape

from .._catalog.catalog import Catalog
from .._catalog.columns import KINDS
from .._options import DEFAULT_SIGMA, BuildOptions
from .._publishing.folder import holding
from .._publishing.publish import Changes, kept_lineage, publish
from .._publishing.writer import GenerationWriter
from .._runtime.progress import Progress
from . import items as _items
from . import planner as _planner
from . import tree as _tree
from .calibrate import calibrate
from .cells import Design, design_for, write_cells
from .draft import wide_offers
from .reach import with_reach
from .users import known_users, sample_users, write_histories


def build(
    catalog: Catalog,
    path: Path,
    options: BuildOptions,
    progress: Progress,
    design: Design | None = None,
    changes: Changes = None,
) -> None:
    """Build and publish a generation. The catalog gives up its vectors on the way."""
    kinds = {name: KINDS[column.type] for name, column in catalog.attributes.items()}
    shape = Shape(catalog.vectors.shape[1], math.inf, kinds)
    checked = _checked(catalog, options, progress)
    with holding(path, options.log_address) as folder:
        kept_lineage(folder, changes, shape, "build")  # before the work, and again after it
        manifest = _stage(catalog, checked, folder.staging, options, progress, design)
        shape.highest_prior = manifest.model.highest_prior
        publish(folder, manifest, lambda: kept_lineage(folder, changes, shape, "build"))
    warn_if_short(manifest)


def stage(catalog: Catalog, folder: Path, options: BuildOptions, progress: Progress) -> Manifest:
    """Write a generation's arrays into a new folder."""
    return _stage(catalog, _checked(catalog, options, progress), folder, options, progress, None)


def warn_if_short(manifest: Manifest) -> None:
    if (quality := manifest.quality).mean < quality.target:
        remedy = "max_candidates" if manifest.fast.max_candidates else "target_quality"
        warnings.warn(
            f"held-out users got quality {quality.mean:.4f}, below the target of {quality.target}; "
            f"the index is published, and a higher {remedy} would improve it",
            QualityWarning,
            stacklevel=4,
        )


@dataclass
class _Checked:
    sigma: float
    model: ChoiceModel | None
    codes: NDArray[np.uint8]
    kept: NDArray[np.uint32]


def _checked(catalog: Catalog, options: BuildOptions, progress: Progress) -> _Checked:
    _engine.choose_instruction_set()
    sigma = options.sigma or (catalog.model.sigma if catalog.model else DEFAULT_SIGMA)
    model = _given_model(catalog, options, sigma)
    progress.stage("Checking vectors", 0)
    return _Checked(sigma, model, *_valid_codes(catalog, options, progress))


def _stage(
    catalog: Catalog,
    checked: _Checked,
    folder: Path,
    options: BuildOptions,
    progress: Progress,
    design: Design | None,
) -> Manifest:
    tree_rng, cell_rng, user_rng = np.random.default_rng(options.seed).spawn(3)
    writer, sigma, dim = GenerationWriter(folder), checked.sigma, catalog.vectors.shape[1]
    progress.stage("Grouping neighbours", 0.05)
    prior, attributes = _store(writer, catalog, checked.codes, checked.kept, sigma, tree_rng)
    del checked.codes
    arrays, available = writer.arrays, len(writer.arrays["by_prior"])
    real = known_users(arrays, catalog.histories or [])
    if catalog.histories is not None and not real:
        raise InputError("none of their ids is in the catalog", "histories")

    progress.stage("Hashing cells", 0.35)
    design = design or design_for(prior[:available], options)
    levels = write_cells(
        writer, prior[:available], design, cell_rng, lambda done: progress.advance(done / 4)
    )

    progress.stage("Planning against exact answers", 0.6)
    users = sample_users(arrays, real, user_rng)
    write_histories(writer, users.real)
    largest_prior = float(np.abs(prior).max())
    offers = partial(wide_offers, arrays, largest_prior=largest_prior)
    model = checked.model or calibrate(arrays["vectors"], prior, sigma, users.planning, offers)
    cells = open_cells(arrays, levels)
    levels = with_reach(
        levels, cells, arrays["vectors"], sigma, users.planning, offers(model), user_rng
    )
    index = _engine.native_index(arrays, cells, model, largest_prior)
    fast, quality = _planner.plan(index, dim, levels, users, options, design.scan)

    progress.stage("Publishing", 0.95)
    return Manifest(
        format=FORMAT,
        items=len(prior),
        available=available,
        dimension=dim,
        seed=options.seed,
        model=model,
        largest_prior=largest_prior,
        levels=levels,
        fast=fast,
        quality=quality,
        attributes=attributes,
        arrays=dict(sorted(writer.infos.items())),
    )


def _given_model(catalog: Catalog, options: BuildOptions, sigma: float) -> ChoiceModel | None:
    """None if the no-choice utility is still to be found. A stored one suits only its own sigma."""
    model = catalog.model if catalog.model and catalog.model.sigma == sigma else None
    if options.no_choice_utility is not None:
        model = ChoiceModel(sigma, options.no_choice_utility)
    least = 1 - sigma * (LARGEST_EXPONENT - float(catalog.prior.max()))
    if model and model.no_choice_utility < least - 1e-4 * sigma:  # priors are rounded to float32
        raise InputError(
            f"expected at least {least:.4g} at sigma {sigma} with these priors, got "
            f"{model.no_choice_utility}; below that, odds of choosing pass e^{LARGEST_EXPONENT}",
            "no_choice_utility",
        )
    return model


def _valid_codes(
    catalog: Catalog, options: BuildOptions, progress: Progress
) -> tuple[NDArray[np.uint8], NDArray[np.uint32]]:
    """Every row's code, and the rows to keep."""
    codes, invalid = _items.encode_items(catalog.vectors, catalog.prior)
    if invalid and not options.skip_invalid:
        raise _items.invalid_vector(catalog, invalid)
    if len(invalid) == len(codes):
        raise InputError("the catalog has no item with a valid vector")
    if invalid:
        first = catalog.name_of(invalid[0])
        progress.note(f"Skipped {len(invalid):,} invalid vectors, the first of them {first}")
    kept = np.delete(np.arange(len(codes), dtype=np.uint32), invalid)
    _items.refuse_repeated_ids(catalog, kept)
    return codes, kept


def _store(
    writer: GenerationWriter,
    catalog: Catalog,
    codes: NDArray[np.uint8],
    kept: NDArray[np.uint32],
    sigma: float,
    rng: np.random.Generator,
) -> tuple[NDArray[np.float32], list[Attribute]]:
    """Write the items in the tree's order, the unavailable ones last, and then the tree."""
    offered = kept[catalog.available[kept]]
    points = codes if len(offered) == len(codes) else codes[offered]
    layout = _tree.lay_out(points, catalog.vectors.shape[1], sigma, rng)
    offered = offered[layout.order]
    order = np.concatenate([offered, kept[~catalog.available[kept]]])
    attributes = _items.write_items(writer, catalog, codes, order)
    catalog.vectors = np.empty((0, 0))  # from here on they are read from the index
    pa.default_memory_pool().release_unused()
    prior = catalog.prior[order]
    for name, array in _tree.tree_arrays(layout, writer.arrays["vectors"], prior).items():
        writer.write(name, array)
    if "price" in catalog.attributes:
        prices = catalog.attributes["price"].fill_null(0).to_numpy()[order]
        keys = _engine.price_keys(prices)
        writer.write("prices", prices)
        writer.write("price_keys", keys)
        writer.write("tree.price_keys", _tree.node_price_keys(layout, prior, keys))
    return prior, attributes
