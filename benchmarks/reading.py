"""`python -m benchmarks.reading`: time and memory to read a CSV log of 2M and of 20M rows."""

import sys

import duckdb

from .harness import report
from .harness.builds import measured
from .harness.workloads import CACHE

_LOG = """
    SELECT 'u' || hash(i) % ($rows // 40) AS customer_id, hash(i + 1) % ($rows // 100) AS sku,
        1 + i % 3 AS quantity, TIMESTAMP '2024-01-01' + to_seconds(i) AS order_date
    FROM range($rows) AS rows(i)
"""
_READ = """
import pathlib, sys, numpy
from index_builder._training import Sequences
from index_builder._reading import LogColumns, Reader, read_log
log = read_log(pathlib.Path(sys.argv[1]), LogColumns(), Reader(print))
Sequences.of(log, numpy.random.default_rng(0))
"""


def main() -> None:
    CACHE.mkdir(exist_ok=True)
    path, rows = CACHE / "log.csv", []
    for count in (2_000_000, 20_000_000):
        duckdb.execute(f"COPY ({_LOG}) TO $path", {"rows": count, "path": str(path)})
        seconds, _, peak = measured(sys.executable, "-c", _READ, path)
        sizes = [f"{size / 1e6:,.0f}" for size in (path.stat().st_size, peak)]
        rows.append([f"{count:,}", sizes[0], f"{seconds:.1f}", sizes[1]])
        path.unlink()
    print(report.table(["rows", "file MB", "seconds", "peak MB"], rows))


if __name__ == "__main__":
    main()
