"""Looks into a Recommender's store of events."""

import os
import sqlite3
from contextlib import closing

from helpers import FIXTURES

from index_builder._results import results_of
from offerset._events import read_outcomes


def store_of(shop):
    shop._tracker.recorder.flush()
    return shop._tracker.store()


def items_of(shop, user):
    return [event["item"] for event in shop.get_user(user)["events"]]


def records_of(shop):
    """The oldest first."""
    return list(read_outcomes(store_of(shop)).records)[::-1]


def report_of(shop):
    """The latest experiment."""
    return results_of(read_outcomes(store_of(shop)), with_fit=False)["experiments"][0]


def put_format_1(index):
    """Gives an index the fixture's store of format 1, in PostgreSQL if that is in use."""
    stored = FIXTURES / "format-3-events/events/events.sqlite"
    if not (address := os.environ.get("OFFERSET_CHANGE_LOG")):
        (index / "events").mkdir()
        (index / "events/events.sqlite").write_bytes(stored.read_bytes())
        return
    import psycopg

    with (
        closing(sqlite3.connect(f"file:{stored}?immutable=1", uri=True)) as source,
        psycopg.connect(address) as target,
    ):
        for kind, name, sql in source.execute("SELECT type, name, sql FROM sqlite_schema"):
            if sql:
                sql = sql.replace("BLOB", "BYTEA").replace("WITHOUT ROWID", "")
                target.execute(sql.replace("TEXT", 'TEXT COLLATE "C"'))
            for row in source.execute(f"SELECT * FROM {name}") if kind == "table" else ():
                target.execute(f"INSERT INTO {name} VALUES ({','.join(['%s'] * len(row))})", row)
