"""Reads the requests, has them answered, and writes the offers."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from index_builder._reading import Reader, RequestTable, open_source
from index_builder._runtime import Progress, replacing
from offerset import InputError
from offerset._events import NoStoreError, open_store

from .engines import in_larger_pieces, in_processes, on_ray
from .offers import Job, Offerer

_ROW_GROUP = 1 << 14
_REPORT_EVERY = 2  # seconds


def write_offers(
    job: Job,
    histories: Path | None,
    out: Path,
    reader: Reader,
    progress: Progress,
    workers: int,
    ray: str | None,
) -> tuple[int, int]:
    """Returns the numbers of rows and of errors. Without a file, it takes all stored users."""
    if histories and out.resolve() == histories.resolve():
        raise InputError("this is the histories file", "--out")
    with _requests(job, histories, reader) as (job, pieces, total):
        if total == 0:
            raise InputError(f"{histories} has no rows" if histories else "no user has events")
        return _write(job, pieces, total, out, progress, workers, ray)


@contextmanager
def _requests(
    job: Job, histories: Path | None, reader: Reader
) -> Iterator[tuple[Job, Iterator[pa.Table], int]]:
    """Gives the job as the input completes it, the input's pieces, and its number of rows."""
    if histories is None:
        store = open_store(job.index, job.change_log, create=False)
        users = pa.chunked_array([pa.array(page) for page in store.users()], pa.string())
        blank = pa.nulls(len(users), pa.string())
        table = pa.table({"user": users} | dict.fromkeys(["history", "fields", "error"], blank))
        yield _completed(job, set(), has_events=True), iter([table]), len(users)
        return
    with open_source(histories, reader) as source:
        rows = RequestTable(source)
        try:
            open_store(job.index, job.change_log, create=False, upgrade=False).close()
            has_events = True
        except NoStoreError as error:
            if job.adds_events or not rows.has_histories:
                what = "--events needs events" if rows.has_histories else "found no history column"
                raise InputError(f"{what}, and {error}") from None
            has_events = False
        if has_events and rows.has_histories and not job.adds_events:
            source.note("a row with a history is not given its user's stored events; see --events")
        yield _completed(job, set(rows.fields), has_events), rows.pieces(), rows.count


def _completed(job: Job, columns: set[str], has_events: bool) -> Job:
    extras = [name for name in ("attributes", "explain") if name in {*columns, *job.defaults}]
    arm = ["arm"] if job.experiment and has_events else []
    return replace(job, has_events=has_events, extras=(*arm, *extras))


def _write(
    job: Job,
    pieces: Iterator[pa.Table],
    total: int,
    out: Path,
    progress: Progress,
    workers: int,
    ray: str | None,
) -> tuple[int, int]:
    trial, first = Offerer(job, verify=True), next(pieces)
    trial.recommend(None, {"history": []})  # a bad flag would fail every row
    pieces = chain([first], pieces)
    schema = trial(first[:0]).schema
    del trial  # each engine maps the index itself
    rows, failed, reported = 0, 0, time.monotonic()
    progress.stage(f"Making offers for {total:,} users", 0)
    with replacing(out) as aside, pq.ParquetWriter(aside, schema) as writer:
        shared = aside.parent.absolute()
        offers = on_ray(job, pieces, ray, shared) if ray else in_processes(job, pieces, workers)
        with closing(offers):
            for piece in in_larger_pieces(offers, _ROW_GROUP):
                writer.write_table(piece.cast(schema))
                rows, failed = rows + len(piece), failed + len(piece) - piece["error"].null_count
                if time.monotonic() > reported + _REPORT_EVERY:
                    progress.stage(f"{rows:,} of {total:,} users", rows / total)
                    reported = time.monotonic()
    return rows, failed
