"""Puts, patches and deletes on a Recommender."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import MODES, clustered, eventually, everything, rows, users
from twin import Twin

from index_builder import compact_index
from offerset import Coverage, InputError, Recommender, UnknownItemError

NEW = {"id": "d", "embedding": [3, 4, 0]}


@pytest.fixture
def tiny(tiny_path):
    return Recommender.open(tiny_path)


def test_an_item_comes_back_as_it_can_be_put(tiny):
    tiny.put_items([{**NEW, "price": 4, "attributes": {"title": "e\u0301", "tags": ["x"]}}])
    item = tiny.get_item("d")
    assert item == {
        "id": "d",
        "embedding": [0.6, 0.8, 0],
        "prior": 1,  # the median
        "price": 4,
        "available": True,
        "attributes": {"title": "é", "year": None, "tags": ["x"]},
    }
    tiny.put_items([{**item, "id": 7}])
    assert tiny.get_item("7") == {**item, "id": "7"}
    assert tiny.get_item("a")["attributes"] == {"title": "A", "year": 1999, "tags": None}


def test_a_put_replaces_all_but_an_omitted_prior(tiny):
    tiny.put_items([{"id": "c", "embedding": np.float16([0, 2, 0])}])
    item = tiny.get_item("c")
    assert (item["prior"], item["price"], item["attributes"]["title"]) == (4, None, None)


def test_a_patch_changes_only_what_it_names(tiny):
    before = tiny.get_item("a")
    after = tiny.patch_item("a", available=False, price=None, attributes={"year": 2000.0})
    changed = {"available": False, "price": None, "attributes": {"title": "A", "year": 2000}}
    assert after == before | changed == tiny.get_item("a")
    assert set(tiny.recommend(["a"], include_history=True, strict=True).ids) == {"b", "c"}


@pytest.mark.parametrize(
    ("bad", "field", "words"),
    [
        ({"embedding": [0, 0, 0]}, "embedding", "not all zero"),
        ({"embedding": [1, np.nan, 0]}, "embedding", "finite"),
        ({"embedding": [1, 0]}, "embedding", "3 numbers, got 2"),
        ({"embedding": "abc"}, "embedding", "3 numbers"),
        ({"id": "d"}, "id", "also the id of items[0]"),
        ({"id": ""}, "id", "not empty"),
        ({"id": 1.5}, "id", "text or an integer"),
        ({"id": "\ud800"}, "id", "Unicode"),
        ({"prior": 201}, "prior", "between -200 and 200"),
        ({"price": -1}, "price", "at least 0"),
        ({"price": 1, "attributes": {"price": 2}}, "price", "another value"),
        ({"available": "no"}, "available", "true or false"),
        ({"titel": "x"}, "titel", "the fields are id, embedding"),
        ({"attributes": {"year": 1.5}}, "attributes.year", "whole number"),
        ({"attributes": {"year": 2**63}}, "attributes.year", "64 bits"),
        ({"attributes": {"title": 3}}, "attributes.title", "expected text"),
        ({"attributes": {"fresh": 2**53 + 1}}, "attributes.fresh", "exactly"),
        ({"attributes": {"new": {}}}, "attributes.new", "list of texts"),
    ],
)
def test_a_batch_with_a_bad_item_changes_nothing(tiny, tiny_path, bad, field, words):
    with pytest.raises(InputError) as caught:
        tiny.put_items([{**NEW, "attributes": {"fresh": 1}}, {**NEW, "id": "e", **bad}])
    assert caught.value.field == f"items[1].{field}"
    assert words in caught.value.message
    assert tiny.describe() == Recommender.open(tiny_path).describe()
    assert (tiny.describe()["items"], len(tiny.describe()["attributes"])) == (3, 3)


def test_a_prior_that_would_overflow_the_odds_is_refused(make):
    shop = make(np.eye(3), sigma=0.01, no_choice_utility=-1.5)
    with pytest.raises(InputError, match="at most 50 under"):
        shop.patch_item(0, prior=51)


def test_an_unknown_item(tiny):
    tiny.delete_item("a")
    for call in (tiny.get_item, tiny.delete_item, tiny.patch_item):
        with pytest.raises(UnknownItemError, match="'a' is not in the catalog"):
            call("a")
    assert tiny.recommend(["a", "b"]).unknown_ids == ["a"]


def test_delete_then_add_is_there_once_with_the_new_vector(tiny, tiny_path):
    tiny.delete_item("a")
    tiny.put_items([{"id": "a", "embedding": [0, 0, -1]}])
    restarted = Recommender.open(tiny_path)
    compact_index(tiny_path)
    for shop in (tiny, restarted, Recommender.open(tiny_path)):
        assert sorted(shop.recommend([[1, 1, 1]]).ids) == ["a", "b", "c"]
        assert shop.get_item("a")["embedding"] == [0, 0, -1]


def test_prices_can_arrive_after_the_build(make):
    shop = make(clustered(3000, 8))
    shop.patch_item(5, price=3)
    assert shop.recommend([35], objective="revenue").ids == ["5"]
    assert shop.recommend([35], filter={"price": None}, k=3000).ids.count("5") == 0


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("how", ["deleted", "sold out"])
def test_a_removed_item_is_absent_on_every_path(own_path, shop_vectors, mode, how):
    shop = Recommender.open(own_path)
    shop.put_items([{"id": "new", "embedding": shop_vectors[3] + 0.01, "prior": 9, "price": 99}])
    gone = {"new", *shop.recommend([3], k=3).ids, *shop.recommend([], k=3).ids}
    for id_ in gone:
        shop.delete_item(id_) if how == "deleted" else shop.patch_item(id_, available=False)
    for history in ([], [3]):
        for rule in (
            {},
            {"budget_ms": 0},
            {"only": [*gone, 1, 2]},
            {"filter": {"price": {"$gte": 1}}},
            {"max_per": {"brand": 1}},
            {"objective": "revenue"},
            {"objective": Coverage(0.5)},
        ):
            ids = shop.recommend(history, mode=mode, **rule).ids
            assert ids
            assert not gone & set(ids)
    assert not gone & set(shop.sample(3))
    with pytest.raises(InputError, match=r"not in the catalog|not available"):
        shop.recommend([3], mode=mode, pinned=["new"])


@pytest.mark.parametrize("new_topics", [False, True])
def test_fast_mode_finds_new_items_without_scanning_them(make, new_topics):
    """The catalog doubles. Row r belongs to topic r % 400, and about half of each user is new."""
    vectors, numbers = clustered(40_000), np.arange(40_000)
    is_new = numbers % 400 >= 200 if new_topics else numbers >= 20_000
    shop = make(vectors[~is_new], ids=numbers[~is_new])
    shop.put_items([{"id": n, "embedding": vectors[n]} for n in numbers[is_new]])
    people = users(40_000, 200)
    fast, exact = ([shop.recommend(u, mode=mode) for u in people] for mode in ("fast", "exact"))
    assert np.mean([a.conversion / b.conversion for a, b in zip(fast, exact, strict=True)]) >= 0.99
    assert np.mean([offer.candidates for offer in fast]) < 0.05 * len(vectors)
    twin = Twin(vectors, 0.1, 1.39)
    for user, offer in zip(people[:5], exact, strict=False):
        assert rows(offer) == twin.greedy(vectors[user], 10, None, user)


def test_added_rows_are_scored_alike_on_every_instruction_set(make, instruction_set):
    vectors, prices = clustered(300, 70), 1 + np.arange(300) % 7
    shop = make(vectors[:150], price=prices[:150])
    shop.put_items(
        [{"id": n, "embedding": vectors[n], "price": prices[n]} for n in range(150, 300)]
    )
    twin, user = Twin(vectors, 0.1, 1.39), [1, 299]
    assert rows(shop.recommend(user)) == twin.greedy(vectors[user], 10, None, user)
    best = max(range(2, 299), key=lambda row: twin.revenue([row], vectors[user], prices))
    assert rows(shop.recommend(user, k=1, objective="revenue")) == [best]


def test_new_items_are_sampled_by_the_same_rule(make):
    """An item far from the probe is returned only through the level that is read whole."""
    vectors = np.random.default_rng(0).standard_normal((12_000, 16))
    vectors[:, 0] = -np.abs(vectors[:, 0]) - 4
    prior = np.arange(12_000) % 2 * np.log(4)
    shop, probe = make(vectors[:6000], prior=prior[:6000], target_quality=0.5), np.eye(16)[0]
    shop.put_items(
        [{"id": n, "embedding": vectors[n], "prior": prior[n]} for n in range(6000, 12_000)]
    )

    def shares(repetition):
        found = np.isin(np.arange(12_000), np.array(shop.sample(probe, repetition), int))
        return found.reshape(2, -1, 2).mean(axis=1)

    for repetition in (0, 1):
        stored, added = shares(repetition)
        assert added == pytest.approx(stored, abs=0.04)
        assert added[1] > 2.5 * added[0]
    assert all(str(n) in shop.sample(n) for n in range(6000, 6050))
    before = set(shop.sample(probe))
    for n in range(6000, 6040, 2):
        shop.patch_item(n, prior=5)
    assert not before >= (raised := {str(n) for n in range(6000, 6040, 2)})
    assert set(shop.sample(probe)) >= raised


@pytest.mark.parametrize("follow", [False, True])
def test_another_recommender_sees_a_change(tiny, tiny_path, follow):
    other = Recommender.open(tiny_path, follow=follow)
    assert "d" not in everything(other)
    tiny.put_items([NEW])
    eventually(lambda: "d" in everything(other))
    other.delete_item("a")
    with pytest.raises(UnknownItemError):  # a write always starts from the latest catalog
        tiny.patch_item("a", prior=0)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_follows_and_writes(tiny_path):
    shop = Recommender.open(tiny_path, follow=True)
    if (child := os.fork()) == 0:
        try:
            eventually(lambda: "d" in everything(shop))
            shop.delete_item("d")
        finally:
            os._exit(0)
    shop.put_items([NEW])
    os.waitpid(child, 0)
    eventually(lambda: "d" not in everything(shop))


def test_writers_in_many_threads_lose_nothing(tiny_path):
    shops = [Recommender.open(tiny_path) for _ in range(2)]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: shops[n % 2].patch_item("a", attributes={f"n{n}": n}), range(60)))
    found = Recommender.open(tiny_path).get_item("a")["attributes"]
    assert [found[f"n{n}"] for n in range(60)] == list(range(60))


def test_a_search_sees_all_of_a_batch_or_none(own_path, shop_vectors):
    shop, done = Recommender.open(own_path), threading.Event()

    def put(turn):
        fields = {"prior": 20, "attributes": {"brand": "batch", "title": str(turn)}}
        shop.put_items(
            [{"id": f"x{n}", "embedding": shop_vectors[n * 200], **fields} for n in range(60)]
        )

    def search(mode, seen):
        while not done.is_set():
            for rule in ({}, {"filter": {"brand": "batch"}}):
                items = shop.recommend([0], k=60, mode=mode, **rule).items
                titles = {item.attributes["title"] for item in items}
                assert (len({item.id for item in items}), len(titles)) == (60, 1)
                seen |= titles
        return seen

    put(0)
    seen = {"full": set(), "exact": set()}
    with ThreadPoolExecutor() as pool:
        searches = [pool.submit(search, mode, seen[mode]) for mode in seen]
        try:
            eventually(lambda: all(seen.values()))
            for turn in range(1, 60):
                put(turn)
            eventually(lambda: all("59" in titles for titles in seen.values()))
        finally:
            done.set()
        assert all(len(each.result()) > 1 for each in searches)
