"""`offerset backup`, and `verify` of the events."""

import itertools
import threading

from helpers import everything, flipped, refusal, succeed
from stores import items_of, put_format_1, records_of, store_of

from index_builder import compact_index, rollback_index
from offerset import Recommender


def test_a_backup_under_traffic_is_whole_and_serves_alone(
    tiny_path, tmp_path, each_log, monkeypatch
):
    shop, stop, out = Recommender.open(tiny_path, events=True), threading.Event(), tmp_path / "a/b"
    shop.patch_item("a", price=7)
    compact_index(tiny_path)
    shop.delete_item("b")
    shop.merge_user("u", "visitor")
    shop.recommend(user="u")
    store_of(shop)

    def traffic():
        for number in itertools.takewhile(lambda _: not stop.is_set(), range(10**6)):
            shop.add_events([{"user": "visitor", "item": number}] * 2)
            shop.patch_item("c", price=number)

    shop.add_events([{"user": "u", "item": "first"}])
    (thread := threading.Thread(target=traffic)).start()
    try:
        assert "Wrote and checked" in succeed("backup", tiny_path, "--out", out).stdout
    finally:
        stop.set()
        thread.join()
    assert "new or empty folder" in refusal("backup", tiny_path, "--out", out)
    assert "within the index" in refusal("backup", tiny_path, "--out", tiny_path / "copy")
    live = items_of(shop, "u")

    monkeypatch.delenv("OFFERSET_CHANGE_LOG", raising=False)
    assert "The store of events is whole" in succeed("verify", out).stdout
    copy = Recommender.open(out, events=True)
    found = items_of(copy, "visitor")
    assert (found, len(found) % 2, len(records_of(copy))) == (live[: len(found)], 1, 1)
    assert store_of(copy).cursor().identity != store_of(shop).cursor().identity
    rollback_index(out)
    items = everything(Recommender.open(out))
    assert (sorted(items), items["a"]["price"]) == (["a", "c"], 7)


def test_an_earlier_format_is_checked_and_copied_as_it_is(tiny_path, tmp_path):
    put_format_1(tiny_path)
    before = (tiny_path / "events/events.sqlite").read_bytes()
    assert "18 events and 12 offers" in succeed("verify", tiny_path).stdout
    (out := tmp_path / "mounted").mkdir()
    assert "18 events and 12 offers" in succeed("backup", tiny_path, "--out", out).stdout
    assert (tiny_path / "events/events.sqlite").read_bytes() == before
    assert len(records_of(Recommender.open(out, events=True))) == 12


def test_damaged_events_fail_both(tiny_path, tmp_path):
    shop, path = Recommender.open(tiny_path, events=True), tiny_path / "events/events.sqlite"
    shop.add_events([{"user": "u", "item": "needle"}])
    store_of(shop).close()
    path.write_bytes(flipped(data := path.read_bytes(), data.index(b"needle")))
    assert "events.sqlite is damaged" in refusal("verify", tiny_path)
    assert "is damaged" in refusal("backup", tiny_path, "--out", tmp_path / "out")
    assert not list(tmp_path.glob("*out*")) + list(tmp_path.glob(".offerset*"))
