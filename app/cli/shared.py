"""What several commands make of their arguments."""

from argparse import Namespace
from typing import TYPE_CHECKING

from index_builder._runtime import Progress

from ..settings import Settings, load_settings
from .printing import printable

if TYPE_CHECKING:
    from index_builder._reading import Reader


def settings_of(args: Namespace) -> Settings:
    flags = {name: value for name, value in vars(args).items() if name in Settings.model_fields}
    return load_settings(args.config, flags)


def reader_for(args: Namespace, progress: Progress) -> "Reader":
    from index_builder._reading import Reader

    def note(message: str) -> None:
        progress.note(printable(message))

    return Reader(note, args.encoding, args.decimal, getattr(args, "date_order", None))
