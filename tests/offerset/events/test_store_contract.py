"""What both stores of events do."""

import threading
import time

import pytest
from helpers import eventually

from offerset import InputError, Recommender
from offerset._events import recorder

pytestmark = pytest.mark.usefixtures("each_log")
ODD = "o'; DROP TABLE offerset_events; -- ? %s é/"


@pytest.fixture
def shop(tiny_path):
    return Recommender.open(tiny_path, events=True)


def items_of(shop, user):
    return [event["item"] for event in shop.get_user(user)["events"]]


def recorded(shop):
    shop._tracker.flush()
    return list(shop._tracker.store().outcomes())


def test_events_come_back_by_time_and_then_by_arrival(shop, tiny_path):
    times = {"now": None, "b": "2024-01-01T01:00:00+01:00", "c": 1704067200, "a": "2023-12-31"}
    shop.add_events([{"user": ODD, "item": item, "time": at} for item, at in times.items()])
    whole = {"user": ODD, "item": "7", "type": "view", "offer_id": "x", "id": "e"}
    shop.add_events([whole | {"item": 7, "time": 1704067200.5}, {"user": 7, "item": "z"}])
    other = Recommender.open(tiny_path, events=True)
    assert (items_of(other, ODD), items_of(other, "7")) == (["a", "b", "c", "7", "now"], ["z"])
    assert other.get_user(ODD)["events"][3] == whole | {"time": "2024-01-01T00:00:00.500000+00:00"}
    assert other.get_user("nobody") == {"id": "nobody", "events": []}


def test_an_id_counts_once(shop):
    events = [{"user": "u", "item": n, "id": f"e{n % 6000}"} for n in range(7000)]
    assert (shop.add_events(events), shop.add_events(events[:5]), shop.add_events([])) == (
        6000,
        0,
        0,
    )
    assert items_of(shop, "u") == list(map(str, range(6000)))
    assert [x.item for page in shop._tracker.store().pages() for x in page] == items_of(shop, "u")


@pytest.mark.parametrize(
    "bad",
    [{"user": ""}, {"item": None}, {"user": "\0"}, {"id": "é" * 2000}, {"time": 1.7e12}, {"x": 1}],
)
def test_a_bad_event_stores_none(shop, bad):
    good = {"user": "u", "item": "a"}
    with pytest.raises(InputError) as error:
        shop.add_events([good, good | bad])
    assert (error.value.field, items_of(shop, "u")) == (f"events[1].{next(iter(bad))}", [])


def test_a_users_events_come_before_the_history(shop):
    shop.add_events([{"user": "u", "item": item} for item in ("gone", "a")])
    offer, plain = shop.recommend([[0, 1, 1]], user="u"), shop.recommend(["gone", "a", [0, 1, 1]])
    assert (offer.items, offer.unknown_ids, offer.degraded) == (plain.items, ["gone"], False)
    assert shop.recommend(user="u", strict=True).ids == shop.recommend(["a"]).ids
    assert shop.recommend(user="new").ids == shop.recommend([]).ids


def test_an_offer_is_recorded_with_what_it_led_to(shop):
    offer = shop.recommend([[3, 4, 0], "c"], user="u", include_history=True)
    shop.add_events([{"user": "u", "item": item, "offer_id": offer.offer_id} for item in "ba"])
    ((record, taken),) = recorded(shop)
    assert (record.id, record.user, taken) == (offer.offer_id, "u", ["b", "a"])
    assert (record.conversion, record.shown.ids) == (offer.conversion, ["c", "b", "a"])
    assert (record.shown.prices, record.shown.priors) == ([3, 2, 1], [4, 1, 0])
    assert record.shown.cosine_matrix().ravel() == pytest.approx([0, 1, 0.8, 0, 0.6, 0], abs=1e-4)


def test_erasing_also_takes_offers_that_still_wait(shop, tiny_path, monkeypatch):
    shop.add_events([{"user": user, "item": "a"} for user in ("secret-user", "other")])
    shop.recommend(user="secret-user")
    recorded(shop)
    go_on, record_of = threading.Event(), recorder._record_of
    monkeypatch.setattr(recorder, "_record_of", lambda made: go_on.wait(60) and record_of(made))
    for user in ("secret-user", "other"):
        shop.recommend(user=user)
    Recommender.open(tiny_path, events=True).delete_user("secret-user")
    go_on.set()
    assert [record.user for record, _ in recorded(shop)] == ["other"]
    assert (items_of(shop, "secret-user"), items_of(shop, "other")) == ([], ["a"])
    assert not [x for x in tiny_path.glob("events/*") if b"secret-user" in x.read_bytes()]


def test_records_are_dropped_and_counted_when_too_many_wait(shop, monkeypatch):
    go_on, counts = threading.Event(), {"record_stored": 0, "record_dropped": 0}
    monkeypatch.setattr(recorder, "_MOST_WAITING", 500)
    monkeypatch.setattr(shop._tracker.store(), "record", lambda _: go_on.wait(60))
    shop._tracker.count = lambda name, count: counts.update({name: counts[name] + count})
    assert len({shop.recommend(["a"]).offer_id for _ in range(100)}) == 100
    go_on.set()
    eventually(lambda: sum(counts.values()) == 100)
    assert min(counts.values()) > 0


def test_old_rows_expire(shop, tiny_path):
    def visit(item):
        shop.add_events([{"user": "u", "item": item, "time": 0}])
        return shop.recommend(user="u").offer_id

    _, cut, later = visit("a"), time.time_ns(), visit("b")
    recorded(shop)
    shop._tracker.store().expire(cut)
    assert (items_of(shop, "u"), [record.id for record, _ in recorded(shop)]) == (["b"], [later])
    brief = Recommender.open(tiny_path, events=True, retention_days=1e-9)
    eventually(lambda: not items_of(brief, "u"))


def test_with_events_off_nothing_is_stored(tiny_path):
    shop = Recommender.open(tiny_path)
    assert "offer_id" not in shop.recommend(["a"]).to_dict()
    for call in (lambda: shop.recommend(user="u"), lambda: shop.add_events([])):
        with pytest.raises(InputError, match="events, which are off"):
            call()
    assert not (tiny_path / "events").exists()
