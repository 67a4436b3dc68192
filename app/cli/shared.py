"""What several commands make of their arguments."""

from argparse import Namespace
from typing import TYPE_CHECKING

from index_builder._runtime import Progress

from ..settings import Settings, load_settings
from .printing import printable

if TYPE_CHECKING:
    from index_builder._reading import Reader

VECTOR_FLAGS = ("--id-column", "--embedding-column")
ITEM_FLAGS = ("--price-column", "--available-column")


def settings_of(args: Namespace) -> Settings:
    flags = {name: value for name, value in vars(args).items() if name in Settings.model_fields}
    return load_settings(args.config, flags)


def reader_for(args: Namespace, progress: Progress, *flags: str) -> "Reader":
    """`flags` are those that name a column of the file to be read."""
    from index_builder._reading import Reader

    def note(message: str) -> None:
        progress.note(printable(message))

    given = {flag: getattr(args, flag.removeprefix("--").replace("-", "_")) for flag in flags}
    columns = {flag: name for flag, name in given.items() if name is not None}
    return Reader(
        note, args.encoding, args.decimal, getattr(args, "date_order", None), args.sheet, columns
    )
