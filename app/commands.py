"""What each command does. Heavy libraries are imported by the commands that need them."""

import json
import sys
from argparse import Namespace
from typing import TYPE_CHECKING

import index_builder
from offerset import Recommender
from offerset._generation import current_version

from . import printing
from .settings import Settings, load_settings

if TYPE_CHECKING:
    from index_builder._progress import Progress
    from index_builder._reading import Reader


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


def build(args: Namespace) -> None:
    from index_builder import _reading
    from index_builder._build import build as build_catalog
    from index_builder._progress import Progress

    settings = _settings(args)
    with Progress(visible=True) as progress:
        reader = reader_for(args, progress)
        catalog = _reading.read_catalog(args.catalog, reader, args.ids)
        if args.histories:
            catalog.histories = _reading.read_histories(args.histories, reader)
        build_catalog(catalog, args.out, settings, progress, changes=args.changes)
    index = Recommender.open(args.out, verify=False).describe()
    print(f"Built {args.out} with {index['items']:,} items, as version {index['version']}")
    print(f"Quality {printing.quality_line(index['quality'])}")


def compact(args: Namespace) -> None:
    count = index_builder.compact_index(args.index, progress=True)
    version = current_version(args.index)
    if count:
        print(f"Folded {count:,} change{'s' * (count > 1)} into version {version}")
    else:
        print(f"Version {version} has no changes to fold")


def rollback(args: Namespace) -> None:
    print(
        f"Rolled back to version {index_builder.rollback_index(args.index, changes=args.changes)}"
    )


def serve(args: Namespace) -> None:
    from .http import launch

    launch.serve(args.index, _settings(args))


def demo(args: Namespace) -> None:
    from . import demo as grocery
    from .http import launch

    settings = _settings(args)
    if not args.build_only:
        launch.free_port(settings)
    index = grocery.prepare(args.folder or grocery.default_folder(), settings)
    if not args.build_only:
        launch.serve(index, settings, lambda url: print(grocery.invitation(url), flush=True))


def recommend(args: Namespace) -> None:
    request = {
        name: value for name, value in vars(args).items() if name not in ("run", "index", "json")
    }
    offer = Recommender.open(args.index).recommend(**request)
    if offer.unknown_ids:
        say(f"Not in the catalog, and skipped: {printing.printable(offer.unknown_ids)}")
    if args.json:
        print(json.dumps(offer.to_dict(), indent=2))
    else:
        printing.print_offer(offer, args.history, args.attributes)


def inspect(args: Namespace) -> None:
    index = Recommender.open(args.index, verify=False).describe()
    if args.json:
        print(json.dumps(index, indent=2))
    else:
        printing.print_index(index)


def verify(args: Namespace) -> None:
    index = Recommender.open(args.index, verify=True).describe()
    print(
        f"Version {index['version']} is whole: all {index['bytes']:,} bytes match their checksums, "
        f"and so does the change log, where {index['pending_changes']:,} changes wait"
    )
