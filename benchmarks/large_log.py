"""`python -m benchmarks.large_log`: time and memory of `embed` on 20M events and 1M items.

The log is made up, so this says nothing about hit rates. It takes up to half an hour.
"""

import sys
from pathlib import Path

import duckdb

from .harness.builds import measured
from .harness.workloads import CACHE

# Each of 500,000 users has 3 of 2,000 topics. A topic has 500 items, the first ones the most taken.
_LOG = """
    SELECT 'u' || who AS customer_id,
        'sku' || (hash(who, hash(i, 1) % 3) % 2000 * 500
            + floor(500 * pow(hash(i, 2) % 100000 / 100000, 2))::INTEGER) AS sku,
        TIMESTAMP '2024-01-01' + to_seconds(i) AS order_date
    FROM (SELECT i, hash(i) % 500000 AS who FROM range(20000000) AS rows(i))
"""


def main() -> None:
    CACHE.mkdir(exist_ok=True)
    log, catalog = CACHE / "large.csv", CACHE / "large.parquet"
    duckdb.execute(f"COPY ({_LOG}) TO $path", {"path": str(log)})
    command = Path(sys.executable).with_name("offerset")
    seconds, _, peak = measured(command, "embed", log, "--out", catalog, quiet=False)
    print(f"{seconds / 60:.1f} minutes, {peak / 1e9:.1f} GB at the peak")
    log.unlink()
    catalog.unlink()


if __name__ == "__main__":
    main()
