"""Every operation that changes an index, each after what it needs, and what one can see of it."""

import os
import warnings
from functools import partial

import numpy as np

from index_builder import build_index, compact_index, create_index, rollback_index
from offerset import OffersetError, Recommender

warnings.filterwarnings("ignore", ".*put them again")


def build(index, turn, changes=None, **options):
    vectors = np.random.default_rng(turn).standard_normal((8, 3))
    options |= {"histories": [[0]], "no_choice_utility": 1}
    build_index(vectors, index, price=np.full(8, turn), changes=changes, **options)


def put(index, turn=0):
    items = [{"id": id_, "embedding": [1, turn, 2], "price": 9} for id_ in (turn, f"new-{turn}")]
    Recommender.open(index).put_items(items)


def patch(index):
    Recommender.open(index).patch_items([{"id": id_, "price": 7} for id_ in (5, 6)])


def delete(index):
    Recommender.open(index).delete_item(7)


def add_events(index, turn=0):
    events = [{"user": user, "item": turn} for user in ("ann", "bob")]
    Recommender.open(index, events=True).add_events(events)


def erase(index):
    Recommender.open(index, events=True).delete_user("ann")


FIRST, SECOND = partial(build, turn=1), partial(build, turn=2, changes="drop")
TWO_BUILDS = [FIRST, delete, SECOND, put]
COMPACTED = [FIRST, delete, compact_index, put]
FLAGS = ("keep", "drop", "retrained")

# The last step of each is the one under test.
OPERATIONS = {
    "create": [partial(create_index, dim=3)],
    "first build": [FIRST],
    "first put": [FIRST, put],
    "patches": [FIRST, put, patch],
    "delete": [FIRST, put, delete],
    "first events": [FIRST, add_events],
    "events": [FIRST, add_events, partial(add_events, turn=1)],
    "erasure": [FIRST, add_events, erase],
    "compaction": [*COMPACTED, compact_index],
    "compaction of shards": [partial(FIRST, shards=2), put, compact_index],
    **{f"build, {x}": [*TWO_BUILDS, partial(build, turn=3, changes=x)] for x in FLAGS},
    **{
        f"rollback of a build, {x}": [*TWO_BUILDS, partial(rollback_index, changes=x)]
        for x in FLAGS
    },
    **{
        f"rollback of a compaction, {x}": [*COMPACTED, partial(rollback_index, changes=x)]
        for x in (None, "drop")
    },
}


def catalog_of(index):
    shop = Recommender.open(index)
    return shop.describe()["version"], shop.list_items()["items"]


def state_of(index):
    """What it holds, and what a rollback then gives. It must take a write. This uses it up."""
    if not (index / "CURRENT").exists():
        FIRST(index)
        return None
    now = catalog_of(index)
    if (index / "events").exists() or os.environ.get("OFFERSET_CHANGE_LOG"):
        users = map(Recommender.open(index, events=True).get_user, ("ann", "bob"))
        now += tuple((x["user"], x["item"]) for user in users for x in user["events"])
    Recommender.open(index).put_items([{"id": "later", "embedding": [1, 1, 1]}])
    try:
        rollback_index(index, changes="drop")
    except OffersetError as error:
        return now, "no generation before" in str(error)
    return now, catalog_of(index)
