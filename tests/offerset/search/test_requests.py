"""The forms that a request can take, good and bad."""

import inspect

import numpy as np
import pandas as pd
import pytest
from helpers import MODES, rows
from twin import Twin, unit

from offerset import InputError, Recommender

DIM = 24
FINE = [0.5] * DIM


def test_ids_and_embeddings_are_one_user(shop, shop_vectors):
    expected = shop.recommend(["3", "204"]).ids
    for history in (
        [3, 204],
        (np.int64(3), "204"),
        np.array([3, 204]),
        np.array(["3", "204"]),
        pd.Series([3, 204]),
        shop_vectors[[3, 204]],
        shop_vectors[[3, 204]].tolist(),
        [shop_vectors[3], "204"],
        np.asfortranarray(shop_vectors[[3, 204]].astype(np.float64)),
        pd.DataFrame(shop_vectors[[3, 204]]),
        shop_vectors[[3, 204]] * np.float32(1e-20),
        shop_vectors[[3, 204]] * np.float32(1e30),
        shop_vectors[[3, 204]].astype(np.float64) * 1e300,
    ):
        assert shop.recommend(history).ids == expected


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"history": [FINE, [np.nan] * DIM]}, "history[1]", "finite"),
        ({"history": ["3", [np.inf] * DIM]}, "history[1]", "finite"),
        ({"history": np.zeros((1, DIM))}, "history[0]", "zero"),
        ({"history": [[10**400] * DIM]}, "history[0]", "24 numbers"),
        ({"history": [FINE[1:]]}, "history[0]", "24 numbers, got 23"),
        ({"history": np.ones((2, 5))}, "history", "24 numbers, got 5"),
        ({"history": [["1"] * DIM]}, "history[0]", "numbers"),
        ({"history": FINE}, "history[0]", "[[0.1, 0.2, ...]]"),
        ({"history": np.array(FINE)}, "history[0]", "[[0.1, 0.2, ...]]"),
        ({"history": "318"}, "history", "a list"),
        ({"history": None}, "history", "required"),
        ({"history": [True]}, "history[0]", "item id"),
        ({"history": ["\ud800"]}, "history", "Unicode"),
        ({"weights": [1, 2]}, "weights", "expected 1 numbers"),
        ({"weights": [-1]}, "weights[0]", "at least 0"),
        ({"weights": [np.nan]}, "weights[0]", "finite"),
        ({"weights": [0]}, "weights", "above 0"),
        ({"k": 0}, "k", "at least 1"),
        ({"k": 2.5}, "k", "whole"),
        ({"mode": "quick"}, "mode", "'fast', 'full', 'exact' or 'lss'"),
        ({"budget_ms": -1}, "budget_ms", "at least 0"),
        ({"exclude": "12"}, "exclude", "a list"),
        ({"exclude": [1.5]}, "exclude[0]", "item id"),
        ({"include_history": "no"}, "include_history", "true or false"),
        ({"history": ["3", "nope"], "strict": True}, "history", "nope"),
    ],
)
def test_a_bad_field_is_named(shop, fields, field, words):
    with pytest.raises(InputError) as caught:
        shop.recommend(**{"history": ["3"], **fields})
    assert caught.value.field == field
    assert words in str(caught.value)


def test_unknown_ids_are_skipped_and_listed(shop):
    offer = shop.recommend(["x", "3", "03", "x"])
    assert offer.unknown_ids == ["x", "03"]
    assert offer.ids == shop.recommend(["3"]).ids
    assert {item.because for item in offer.items} == {1}


@pytest.mark.parametrize("history", [[], ["x", "y"], np.empty((0, DIM))])
def test_no_history_gives_the_best_by_prior(shop, history):
    offer = shop.recommend(history, k=3, exclude=[96])
    assert offer.ids == ["193", "290", "387"]
    assert offer.conversion is None
    assert {(item.gain, item.probability, item.because) for item in offer.items} == {(None,) * 3}


@pytest.mark.parametrize("mode", MODES)
def test_include_history(shop, shop_vectors, mode):
    for history in (["96"], shop_vectors[[96]], shop_vectors[[96]] + 1e-3):
        assert "96" not in shop.recommend(history, mode=mode).ids
        assert shop.recommend(history, mode=mode, include_history=True).ids[0] == "96"
    assert shop.recommend(shop_vectors[[96]] + 0.05, mode=mode).ids[0] == "96"


def test_a_weightless_entry_is_still_excluded(shop, shop_vectors):
    best = int(shop.recommend(["3"]).ids[0])
    for entry in (best, shop_vectors[best]):
        assert shop.recommend(["3", entry], weights=[1, 0], k=9).ids == shop.recommend([3]).ids[1:]


def test_a_sold_out_item_works_in_a_history(shop):
    offer = shop.recommend(["7"], include_history=True)
    assert (offer.unknown_ids, len(offer.ids)) == ([], 10)
    assert "7" not in offer.ids


@pytest.mark.parametrize("by_id", [True, False])
def test_a_history_of_5000(shop, shop_vectors, by_id):
    seen = [row for row in range(20_000) if row % 200 < 100 and row // 200 % 2]
    history = seen if by_id else shop_vectors[seen]
    offer = shop.recommend(history)
    assert offer.ids == shop.recommend(history).ids
    assert not set(rows(offer)) & set(seen)
    twin = Twin(shop_vectors[rows(offer)], 0.1, 1.39, np.array(rows(offer)) % 97 / 97)
    assert offer.conversion == pytest.approx(twin.conversion(range(10), shop_vectors[seen]), 1e-4)


def test_a_sampled_history_keeps_its_weights(shop):
    # Alternating entries could fall in step with evenly spaced draws.
    offer = shop.recommend(["3", "4"] * 512, weights=[1, 1.1] * 512, mode="exact")
    plain = shop.recommend(["3", "4"], weights=[1, 1.1], mode="exact")
    assert offer.conversion == pytest.approx(plain.conversion, 0.01)


@pytest.mark.parametrize("mode", MODES)
def test_a_user_whom_nothing_attracts_gets_the_nearest(make, mode):
    vectors = np.abs(np.random.default_rng(0).standard_normal((2500, 3)))
    history = -np.array([[1.0, 2, 3], [3, 1, 1]])
    offer = make(vectors).recommend(history, mode=mode)
    nearest = np.argsort(-(unit(vectors) @ unit(history).T).max(axis=1))
    assert (offer.conversion, len(offer.ids)) == (0, 10)
    assert rows(offer) == nearest[:10].tolist() or (mode == "fast" and rows(offer)[0] == nearest[0])


@pytest.mark.parametrize("mode", MODES)
def test_a_user_who_has_seen_nearly_everything(shop, mode):
    assert sorted(rows(shop.recommend([2], exclude=range(2, 20_000), mode=mode))) == [0, 1]
    offer = shop.recommend(range(20_000), mode=mode)
    assert (offer.ids, offer.conversion, offer.to_dict()["items"]) == ([], 0, [])


@pytest.mark.parametrize("sharded", [False, True])
@pytest.mark.parametrize("error", [ValueError, IndexError])
def test_a_callers_own_error_reaches_the_caller(shop, sharded_path, sharded, error):
    def failing():
        yield "3"
        raise error("mine")

    recommender = Recommender.open(sharded_path) if sharded else shop
    for fields in (
        {"history": failing()},
        {"history": [3], "exclude": failing()},
        {"history": [3], "filter": {"brand": {"$in": failing()}}},
    ):
        with pytest.raises(error, match="mine") as caught:
            recommender.recommend(**fields)
        assert type(caught.value) is error


def test_recommend_shows_the_released_parameters(shop):
    parameters = inspect.signature(shop.recommend).parameters
    history, *others = parameters.values()
    assert history.kind == history.POSITIONAL_OR_KEYWORD
    released = dict.fromkeys(
        ["weights", "budget_ms", "exclude", "filter", "only", "pinned", "max_per", "dislikes"]
    )
    released |= {"k": 10, "mode": "fast", "include_history": False, "strict": False}
    released |= {"objective": "conversion", "attributes": None}
    assert {each.name: each.default for each in others}.items() >= released.items()
    assert shop.recommend(history=[3], **released).ids == shop.recommend([3]).ids
    assert all(f"{name}: " in shop.recommend.__doc__ for name in parameters)
    with pytest.raises(TypeError, match="'histroy'"):
        shop.recommend([3], histroy=[4])
