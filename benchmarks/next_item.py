"""The public next-item benchmarks, through `embed`, `build` and `recommend`.

    python -m benchmarks.next_item Beauty.txt.gz ML-1M.txt.gz LastFM.txt.gz

A line of such a file is a user, and then their items in order. Each user's last two items are kept
out of the log. The last one is the target, and all before it are the history.
"""

import argparse
import gzip
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from offerset import Recommender

_COMMAND = Path(sys.executable).with_name("offerset")


def read_users(path: Path) -> list[list[str]]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as lines:
        return [items for line in lines if len(items := line.split()[1:]) > 2]


def run_command(*arguments: object) -> None:
    """Runs `offerset` with its output on standard error, so standard output has only the table."""
    subprocess.run([_COMMAND, *map(str, arguments)], check=True, stdout=sys.stderr)


def measure(users: list[list[str]], target: int, seed: int) -> list[float]:
    """Returns hit rate and NDCG at 10, `embed`'s seconds, and the median µs of a request."""
    with tempfile.TemporaryDirectory() as name:
        log, catalog, index = (Path(name, each) for each in ("log.csv", "items.parquet", "index"))
        rows = (f"{user},{item}\n" for user, items in enumerate(users) for item in items[:-2])
        log.write_text("user,item\n" + "".join(rows))
        started = time.perf_counter()
        run_command("embed", log, "--out", catalog, "--horizon", 1, "--seed", seed)
        seconds = time.perf_counter() - started
        run_command("build", catalog, "--out", index)
        shop = Recommender.open(index)
        offers = [shop.recommend(items[:target]) for items in users]
    pairs = zip(offers, users, strict=True)
    places = [o.ids.index(items[target]) for o, items in pairs if items[target] in o.ids]
    ndcg = (1 / np.log2(np.array(places) + 2)).sum() / len(users)
    return [len(places) / len(users), ndcg, seconds, 1e3 * np.median([o.took_ms for o in offers])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--validation", action="store_true", help="aim at the item before the last, to try ideas on"
    )
    args = parser.parse_args()
    print("| log | hit rate | each seed's | NDCG | `embed` | request |\n" + "| --- " * 6 + "|")
    for path in args.files:
        users = read_users(path)
        runs = np.array([measure(users, -1 - args.validation, seed) for seed in range(args.seeds)])
        hit_rate, ndcg, seconds, micros = runs.mean(axis=0)
        each = ", ".join(f"{rate:.4f}" for rate in runs[:, 0])
        figures = f"{hit_rate:.4f} | {each} | {ndcg:.4f} | {seconds:.0f} s | {micros:.0f} µs"
        print(f"| {path.name.partition('.')[0]} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
