"""Where the pieces are worked on: in this machine's processes, or on Ray Data. Both keep order."""

import logging
import multiprocessing
import os
import signal
import tempfile
import threading
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from index_builder._runtime import ray_cluster
from offerset import OffersetError

from .offers import Job, Offerer

_ROWS = 1024  # to a call
_ROWS_IN_A_FILE = 1 << 13

_offerer: Offerer  # a worker process's own


def _start(job: Job) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    global _offerer
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports it
    threading.Thread(target=end_with_parent, daemon=True).start()
    _offerer = Offerer(job)


def _work(piece: pa.Table) -> pa.Table:
    return _offerer(piece)


def in_processes(
    job: Job, pieces: Iterable[pa.Table], workers: int
) -> Generator[pa.Table, None, None]:
    """Uses processes and not threads, since a third of an offer's time holds the GIL."""
    # `take` copies. A slice would be pickled with the whole table behind it.
    parts = (
        piece.take(pa.array(range(first, min(first + _ROWS, piece.num_rows))))
        for piece in pieces
        for first in range(0, piece.num_rows, _ROWS)
    )
    if workers == 1:
        yield from map(Offerer(job), parts)
        return
    waiting: deque[Future[pa.Table]] = deque()
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start, (job,)) as pool:
        try:
            for part in parts:
                waiting.append(pool.submit(_work, part))
                if len(waiting) > 4 * workers:
                    yield waiting.popleft().result()
            yield from (each.result() for each in waiting)
        except BrokenProcessPool:
            raise OffersetError("a worker process died, and no offers were written") from None
        finally:
            pool.shutdown(cancel_futures=True)


def on_ray(
    job: Job, pieces: Iterable[pa.Table], address: str, shared: Path
) -> Generator[pa.Table, None, None]:
    """Ray runs a lost worker's pieces again, and only this process writes, so no row repeats."""
    with tempfile.TemporaryDirectory(prefix=".offerset-", dir=shared) as folder:
        files: list[dict[str, str]] = []
        for piece in in_larger_pieces(pieces, _ROWS_IN_A_FILE):
            files.append({"path": f"{folder}/{len(files)}.parquet"})
            pq.write_table(piece, files[-1]["path"])
        with ray_cluster(address) as ray:
            from ray import data

            logging.getLogger("ray.data").setLevel(logging.ERROR)
            context = data.DataContext.get_current()
            context.enable_progress_bars = context.print_on_execution_start = False
            context.execution_options.preserve_order = True
            most = max(1, min(len(files), int(ray.cluster_resources().get("CPU", 1))))
            offers = data.from_items(files, override_num_blocks=len(files)).map_batches(
                _Actor,
                fn_constructor_args=(job,),
                batch_format="pyarrow",
                batch_size=None,
                compute=data.ActorPoolStrategy(min_size=1, max_size=most, initial_size=most),
                num_cpus=1,
            )
            yield from offers.iter_batches(batch_size=None, batch_format="pyarrow")


class _Actor(Offerer):
    """Reads its own input. Reading tasks would find no core free once every core has an actor."""

    def __call__(self, files: pa.Table) -> pa.Table:
        pieces = [pq.ParquetFile(path).read() for path in files["path"].to_pylist()]
        return super().__call__(pa.concat_tables(pieces))


def in_larger_pieces(pieces: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    held: list[pa.Table] = []
    for piece in pieces:
        held.append(piece)
        if sum(each.num_rows for each in held) >= rows:
            yield pa.concat_tables(held)
            held = []
    if held:
        yield pa.concat_tables(held)
