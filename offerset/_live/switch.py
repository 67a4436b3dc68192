"""Makes a change of generation atomic, although it touches both a folder and a log.

The switch is written down first. Replacing CURRENT is the one step that commits it. Whoever finds
the record later, after a crash, completes the switch if CURRENT was replaced and undoes it if not.
"""

import os
from contextlib import suppress
from pathlib import Path

import msgspec

from .._model import ChangeLogError, IndexFileError
from .._store import GENERATIONS, POINTER, TRASH, replace_durably, sync, unreadable
from .log import ChangeLog

_RECORD = Path(GENERATIONS, "switch.json")
_NO_END = 2**62


class Switch(msgspec.Struct, frozen=True):
    version: str
    lineage: str
    replaced_lineage: str | None
    is_new: bool  # the generation was staged for this switch
    stale: list[str]  # generations to remove once the switch has committed
    head: int  # the last sequence number of `lineage` before the switch
    carries: bool  # whether the switch adds log entries to `lineage`, before it commits
    drops_after: int | None  # once committed, the switch removes the log entries after this one


def begin_switch(index: Path, switch: Switch) -> None:
    """Records the switch. The caller holds the log's lock until it has called `end_switch`."""
    replace_durably(index / _RECORD, msgspec.json.encode(switch))


def end_switch(index: Path, log: ChangeLog) -> None:
    """Completes or undoes the recorded switch, if there is one.

    The caller holds the log's lock. Each step can be done again.
    """
    if (switch := _recorded(index)) is None:
        return
    generations = index / GENERATIONS
    try:
        sync(index)  # so that a loss of power cannot take back what CURRENT says
        if _has_committed(index, switch):
            unwanted = switch.stale
            if switch.drops_after is not None:
                log.drop(switch.lineage, switch.drops_after + 1, switch.head)
        else:
            unwanted = [switch.version] * switch.is_new
            _undo_in_log(switch, log)
        for version in unwanted:
            (generations / TRASH).mkdir(exist_ok=True)
            with suppress(FileNotFoundError):
                (generations / version).rename(generations / TRASH / version)
        sync(generations)
        (index / _RECORD).unlink()
        sync(generations)
    except OSError as error:
        raise ChangeLogError(f"cannot write to {index}: {error.strerror}") from None


def recover(index: Path, log: ChangeLog) -> None:
    """Waits for a switch that is under way, and ends one that was cut off."""
    if (switch := _recorded(index)) is None:
        return
    if os.access(index / GENERATIONS, os.W_OK):
        with log.locked():
            end_switch(index, log)
    elif switch.drops_after is not None and _has_committed(index, switch):
        remedy = "run `offerset verify` on it once with write access"
        raise IndexFileError(f"{index} holds a rollback that has not ended; {remedy}")


def _undo_in_log(switch: Switch, log: ChangeLog) -> None:
    if switch.carries:
        log.drop(switch.lineage, switch.head + 1, _NO_END)
    if switch.replaced_lineage != switch.lineage:
        log.mark(switch.lineage, closed=True)
        if switch.replaced_lineage:
            log.mark(switch.replaced_lineage, closed=False)


def _has_committed(index: Path, switch: Switch) -> bool:
    with suppress(FileNotFoundError):
        return (index / POINTER).read_bytes().strip() == switch.version.encode()
    return False


def _recorded(index: Path) -> Switch | None:
    path = index / _RECORD
    try:
        return msgspec.json.decode(path.read_bytes(), type=Switch)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise unreadable(path, error) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise IndexFileError(f"{path} is damaged: {error}") from None
