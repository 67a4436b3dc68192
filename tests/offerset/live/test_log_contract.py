"""What every change log does. The tests of generations and the model also run on each."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import eventually, everything

from offerset import ChangeLogError, Recommender
from offerset._live import open_log
from offerset._store import Delete, Patch, Put

pytestmark = pytest.mark.usefixtures("each_log")
PUT = Put("é", b"\0\1\2\3", 0.5, True, {"tags": ["x"], "n": 2**62, "gone": None})


def test_entries_come_back_in_order_within_their_lineage(tmp_path):
    log = open_log(tmp_path)
    assert (list(log.entries("a")), log.head("a"), log.count("a"), log.lineages()) == ([], 0, 0, [])
    written = [[PUT, Delete("x")], [Patch("é", None, False, {})], [PUT] * 100_000, [PUT]]
    with log.locked():
        for place, changes in enumerate(written, 1):
            log.append("a", place, changes)
        log.append("b", 1, [Delete("y")])
    other = open_log(tmp_path)
    assert list(other.entries("a", 1)) == list(enumerate(written, 1))[1:]
    assert (other.head("a"), other.count("a", 3), other.lineages()) == (4, 1, ["a", "b"])
    other.verify()


def test_a_place_is_taken_once_and_a_closed_lineage_takes_nothing(tmp_path):
    log = open_log(tmp_path)
    with log.locked():
        log.append("a", 1, [PUT])
    with pytest.raises(ChangeLogError), log.locked():
        log.append("a", 1, [Delete("x")])
    with pytest.raises(ChangeLogError, match="another build"), log.locked():
        log.mark("a", closed=True)
        log.append("a", 2, [PUT])
    assert list(log.entries("a")) == [(1, [PUT])]
    log.verify()


def test_a_slow_writer_cannot_be_overtaken(tiny_path, monkeypatch):
    """With numbers from a sequence, the later change would commit first and hide the earlier."""
    slow, quick, reader = (Recommender.open(tiny_path) for _ in range(3))
    log, numbered, go_on = slow._index.location.log, threading.Event(), threading.Event()
    append = log.append
    monkeypatch.setattr(log, "append", lambda *a: (numbered.set(), go_on.wait(30), append(*a)))
    with ThreadPoolExecutor() as pool:
        first = pool.submit(slow.delete_item, "a")
        numbered.wait(30)
        second = pool.submit(quick.delete_item, "b")
        with pytest.raises(TimeoutError):
            second.result(0.3)
        reader.refresh()
        assert set(everything(reader)) == {"a", "b", "c"}
        go_on.set()
        first.result(), second.result()
    eventually(lambda: set(everything(reader)) == {"c"})


WRITER = """
import sys, offerset
shop = offerset.Recommender.open(sys.argv[1])
for n in range(40):
    shop.put_items([{"id": f"{sys.argv[2]}-{n}", "embedding": [1, n, 0]}])
"""


def test_a_reader_misses_nothing_of_writers_in_several_processes(tiny_path):
    reader = Recommender.open(tiny_path, follow=True)
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, tiny_path, w]) for w in "xyz"]
    assert [writer.wait(120) for writer in writers] == [0, 0, 0]
    eventually(lambda: len(everything(reader)) == 123)
    entries = open_log(tiny_path).entries(reader.describe()["version"])
    assert [entry.sequence for entry in entries] == list(range(1, 121))


def test_writes_that_wait_share_a_commit_and_fail_alone(tiny_path, monkeypatch):
    shop, go_on, sizes = Recommender.open(tiny_path), threading.Event(), []
    log, waiting = shop._index.location.log, shop._index._writes
    append = log.append
    monkeypatch.setattr(
        log, "append", lambda *a: (sizes.append(len(a[2])), go_on.wait(60), append(*a))
    )
    calls = [
        lambda: shop.delete_item("a"),
        lambda: shop.patch_item("a", price=1),  # after the delete
        lambda: shop.patch_item("b", attributes={"size": 1}),
        lambda: shop.patch_item("c", attributes={"colour": 1, "size": "M"}),  # by now a number
        lambda: shop.put_items(
            [{"id": "d", "embedding": [1, 1, 1], "attributes": {"colour": "x"}}]
        ),
    ]
    with ThreadPoolExecutor(6) as pool:
        pool.submit(shop.patch_item, "c", price=5)
        eventually(lambda: sizes)
        outcomes = []
        for call in calls:
            outcomes.append(pool.submit(call))
            eventually(lambda: len(waiting._waiting) == len(outcomes))
        go_on.set()
    errors = [each.exception() and each.exception().field for each in outcomes]
    assert (sizes, errors) == ([1, 3], [None, "id", None, "attributes.size", None])
    assert everything(Recommender.open(tiny_path)) == everything(shop)
