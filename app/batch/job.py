"""Reads the histories, has them answered, and writes the offers."""

import time
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from index_builder._reading import Reader, stream_histories
from index_builder._runtime import Progress, replacing
from offerset import InputError

from .engines import in_larger_pieces, in_processes, on_ray
from .offers import Job, Offerer

_ROW_GROUP = 1 << 14
_REPORT_EVERY = 2  # seconds


def write_offers(
    job: Job,
    histories: Path,
    out: Path,
    reader: Reader,
    progress: Progress,
    workers: int,
    ray: str | None,
) -> tuple[int, int]:
    """Returns the number of rows, and of those with an error."""
    if out.resolve() == histories.resolve():
        raise InputError("this is the histories file", "--out")
    trial = Offerer(job, verify=True)
    trial.recommend([])  # a bad rule would fail every row
    stream = stream_histories(histories, reader)
    first, total = next(stream, (None, 0))
    if first is None or total == 0:
        raise InputError(f"{histories} has no rows")
    pieces: Iterator[pa.Table] = chain([first], (piece for piece, _ in stream))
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
