"""What test_crashes.py kills: `python crash_victim.py ROLE INDEX FIRST`. It stops by itself."""

import os
import sys
import time
from contextlib import suppress

import numpy as np

from index_builder import build_index, compact_index, rollback_index
from offerset import OffersetError, Recommender

ITEMS, BATCH = 40, 5
VECTORS = np.random.default_rng(0).standard_normal((ITEMS, 4))


def build(index, changes=None):
    build_index(VECTORS, index, price=np.zeros(ITEMS), no_choice_utility=1, changes=changes)


def step(number):
    """The kind of the change with this number, and its ids."""
    rng = np.random.default_rng(number)
    kind = ["put", "put", "patch", "delete"][rng.integers(4)]
    return kind, [str(n) for n in rng.permutation(2 * ITEMS)[: BATCH if kind == "put" else 1]]


def write(shop, number):
    kind, ids = step(number)
    if kind == "put":
        shop.put_items([{"id": id_, "embedding": VECTORS[0], "price": number} for id_ in ids])
    elif not shop.recommend(ids).unknown_ids:
        shop.patch_item(ids[0], price=number) if kind == "patch" else shop.delete_item(ids[0])
    os.write(1, f"{number}\n".encode())


def main(role, index, first):
    shop, deadline = Recommender.open(index), time.monotonic() + 300
    if role != "write":
        build(f"{index}-warm-up")
    os.write(1, b"ready\n")
    for number in range(int(first), int(first) + 10**9):
        if time.monotonic() > deadline:
            return
        if role == "write":
            write(shop, number)
        elif role == "build":
            build(index, "keep")
        else:
            compact_index(index)
            if number % 3 == 0:
                with suppress(OffersetError):  # if there is no earlier generation
                    rollback_index(index, changes="keep")


if __name__ == "__main__":
    main(*sys.argv[1:])
