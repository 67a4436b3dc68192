"""What several commands make of their arguments."""

import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from index_builder._options import first_problem
from index_builder._runtime import Progress
from offerset import InputError
from offerset._model import Kind

from ..settings import Settings, load_settings
from .printing import printable

if TYPE_CHECKING:
    from index_builder._reading import Reader

VECTOR_FLAGS = ("--id-column", "--embedding-column")
ITEM_FLAGS = ("--price-column", "--available-column")


def settings_of(args: Namespace) -> Settings:
    flags = {name: value for name, value in vars(args).items() if name in Settings.model_fields}
    return load_settings(args.config, flags)


def event_kinds_of(args: Namespace) -> dict[str, Kind] | None:
    """Returns the setting `event_kinds`, for a command that takes no other setting."""
    given = args.event_kinds or os.environ.get("OFFERSET_EVENT_KINDS")
    try:
        return Settings(event_kinds=given).event_kinds if given else None
    except ValidationError as error:
        raise InputError(first_problem(error).message, "--event-kinds") from None


def reader_for(args: Namespace, progress: Progress, *flags: str) -> "Reader":
    """Returns a reader. `flags` are the flags that name a column of the file to be read."""
    from index_builder._reading import Reader

    def note(message: str) -> None:
        progress.note(printable(message))

    given = {flag: getattr(args, flag.removeprefix("--").replace("-", "_")) for flag in flags}
    columns = {flag: name for flag, name in given.items() if name is not None}
    return Reader(
        note, args.encoding, args.decimal, getattr(args, "date_order", None), args.sheet, columns
    )


def check_output(path: Path, suffix: str, inputs: list[Path | None]) -> None:
    """Refuses a path that cannot be written, before any work is done that would be lost."""
    from index_builder._reading import files_in

    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"expected a file name that ends in {suffix}, got {path}")
    if path.resolve() in [
        each.resolve() for each in files_in([given for given in inputs if given])
    ]:
        raise InputError(f"{path} is also an input, and writing would destroy it")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {path}: {folder} is not a folder that you may write to")
