"""What each command does. Heavy libraries are imported by the commands that need them."""

import json
import sys
from argparse import Namespace
from inspect import signature
from typing import TYPE_CHECKING, Any

import msgspec

from index_builder import rollback_index
from offerset import InputError, Recommender
from offerset._store.generation import current_version, read_generation

from ..settings import Settings, load_settings
from . import printing

if TYPE_CHECKING:
    from index_builder._catalog.catalog import Catalog
    from index_builder._reading import Reader
    from index_builder._runtime.progress import Progress


_REQUEST_FIELDS = signature(Recommender.recommend).parameters


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _settings(args: Namespace) -> Settings:
    flags = {name: value for name, value in vars(args).items() if name in Settings.model_fields}
    return load_settings(args.config, flags)


def reader_for(args: Namespace, progress: "Progress") -> "Reader":
    from index_builder._reading import Reader

    def note(message: str) -> None:
        progress.note(printing.printable(message))

    return Reader(note, args.encoding, args.decimal, getattr(args, "date_order", None))


def embed(args: Namespace) -> None:
    from . import log_commands

    log_commands.embed(args)


def evaluate(args: Namespace) -> None:
    from . import log_commands

    log_commands.evaluate(args)


def _open(args: Namespace, *, verify: bool) -> Recommender:
    return Recommender.open(args.index, verify=verify, change_log=_settings(args).log_address)


def _request(args: Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(args).items() if name in _REQUEST_FIELDS}


def build(args: Namespace) -> None:
    from index_builder import _reading
    from index_builder._building.plain import build as build_catalog
    from index_builder._building.sharded import build_shards
    from index_builder._runtime.progress import Progress

    settings = _settings(args)
    if args.ray and settings.shards == 1:
        raise InputError("Ray builds shards side by side, so it needs --shards", "--ray")
    with Progress(visible=True) as progress:
        reader = reader_for(args, progress)
        histories = _reading.read_histories(args.histories, reader) if args.histories else None

        def planned(catalog: "Catalog") -> "Catalog":
            catalog.histories = catalog.histories if histories is None else histories
            return catalog

        if settings.shards > 1:
            pieces = map(planned, _reading.read_pieces(args.catalog, reader, args.ids))
            build_shards(pieces, args.index, settings, progress, args.changes, args.ray)
        else:
            catalog = planned(_reading.read_catalog(args.catalog, reader, args.ids))
            build_catalog(catalog, args.index, settings, progress, changes=args.changes)
    built = read_generation(args.index, current_version(args.index))
    print(f"Built {args.index} with {built.manifest.items:,} items, as version {built.version}")
    print(f"Quality {printing.quality_line(msgspec.to_builtins(built.manifest.quality))}")


def compact(args: Namespace) -> None:
    from index_builder._building.compact import compact as fold
    from index_builder._publishing.folder import holding_index
    from index_builder._runtime.progress import Progress

    address = _settings(args).log_address
    with holding_index(args.index, address) as folder, Progress(visible=True) as progress:
        count = fold(folder, progress, args.ray)
    version = current_version(args.index)
    if count:
        print(f"Folded {count:,} change{'s' * (count > 1)} into version {version}")
    else:
        print(f"Version {version} has no changes to fold")


def rollback(args: Namespace) -> None:
    address = _settings(args).log_address
    version = rollback_index(args.index, changes=args.changes, change_log=address)
    print(f"Rolled back to version {version}")


def batch(args: Namespace) -> None:
    from index_builder._runtime.parallel import cores
    from index_builder._runtime.progress import Progress

    from ..batch.job import write_offers
    from ..batch.offers import Job

    job = Job(args.index.absolute(), _settings(args).log_address, _request(args))
    with Progress(visible=True) as progress:
        reader, workers = reader_for(args, progress), args.processes or cores()
        rows, failed = write_offers(
            job, args.histories, args.out, reader, progress, workers, args.ray
        )
    print(f"Wrote {args.out} with {rows:,} users, {failed:,} of them with an error")


def serve(args: Namespace) -> None:
    from ..http import launch

    launch.serve(args.index, _settings(args), ray=args.ray)


def demo(args: Namespace) -> None:
    from ..http import launch
    from . import demo as grocery

    settings = _settings(args)
    if not args.build_only:
        launch.free_port(settings)
    index = grocery.prepare(args.folder or grocery.default_folder(), settings)
    if not args.build_only:
        launch.serve(index, settings, lambda url: print(grocery.invitation(url), flush=True))


def recommend(args: Namespace) -> None:
    offer = _open(args, verify=True).recommend(**_request(args))
    if offer.unknown_ids:
        say(f"Not in the catalog, and skipped: {printing.printable(offer.unknown_ids)}")
    if args.json:
        print(json.dumps(offer.to_dict(), indent=2))
    else:
        printing.print_offer(offer, args.history, args.attributes)


def inspect(args: Namespace) -> None:
    index = _open(args, verify=False).describe()
    if args.json:
        print(json.dumps(index, indent=2))
    else:
        printing.print_index(index)


def verify(args: Namespace) -> None:
    index = _open(args, verify=True).describe()
    print(
        f"Version {index['version']} is whole: all {index['bytes']:,} bytes match their checksums, "
        f"and so does the change log, where {index['pending_changes']:,} changes wait"
    )
