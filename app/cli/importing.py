"""`offerset import`: stores a log as events."""

import gc
import time
from argparse import Namespace
from contextlib import closing
from dataclasses import replace

import pyarrow as pa

from index_builder._reading import LogColumns, read_event_log
from index_builder._runtime import Progress
from offerset._events import Tracker
from offerset._serving import OpenIndex

from .shared import reader_for, settings_of

_REPORT_EVERY = 2  # seconds


def import_log(args: Namespace) -> None:
    """Each chunk commits alone. An import that was cut off is completed by running it again."""
    settings = settings_of(args)
    index = OpenIndex(args.index.absolute(), settings.log_address, verify=False, follow=False)
    with (
        Progress(visible=True) as progress,
        closing(Tracker(index, settings.of_store())) as tracker,
    ):
        kinds = tracker.store().state().event_kinds
        named = args.user_column, args.item_column, args.time_column, args.event_column
        reader = replace(reader_for(args, progress, "--price-column"), needs_dates=True)
        log = read_event_log(args.log, LogColumns(*named, kinds=kinds), reader)
        progress.stage(f"Storing {len(log):,} events", 0)
        gc.disable()  # events hold no cycles, and looking for some takes a fifth of the time
        done, stored, reported = 0, 0, time.monotonic()
        for events in log.chunks():
            stored += tracker.add_missing(events)
            done += len(events)
            if time.monotonic() > reported + _REPORT_EVERY:
                progress.stage(f"{done:,} of {len(log):,} events", done / len(log))
                reported = time.monotonic()
        priors = index.snapshot().priors(log.items.texts.fill_null("").to_pylist())
        if unknown := log.items.where(pa.array(priors, pa.float64()).is_null()).sum():
            progress.note(f"{unknown:,} events name items that are not in the catalog")
    again = f"; {done - stored:,} were there already" if stored < done else ""
    print(f"Stored {stored:,} events in {args.index}{again}")
