"""The revenue objective."""

import itertools

import numpy as np
import pytest
from helpers import MODES, clustered, rows, users
from twin import Twin

from offerset import InputError


def test_a_cheap_item_that_takes_sales_is_left_out(make):
    # Each has a = 1. Alone, the dear one earns 10/2; with the cheap one, (10 + 1)/3.
    shop = make(np.ones((2, 2)), price=[1, 10], sigma=1, no_choice_utility=1)
    request = {"history": [[1, 1]], "include_history": True}
    offer = shop.recommend(**request, objective="revenue")
    assert (offer.ids, offer.revenue, offer.submodular) == (["1"], pytest.approx(5), False)
    pinned = shop.recommend(**request, objective="revenue", pinned=[0])
    assert [item.gain for item in pinned.items] == pytest.approx([1 / 2, 11 / 3 - 1 / 2])
    plain = shop.recommend(**request)
    assert (plain.revenue, plain.submodular) == (pytest.approx(11 / 3), None)


def test_small_cases_against_enumeration(make):
    rng, ratios = np.random.default_rng(0), []
    for case in range(10):
        vectors, prices = rng.standard_normal((60, 3)), rng.lognormal(0, 1, 60)
        sigma, utility = [(0.1, 0.8), (0.3, 0.5), (1, 0), (0.2, 1.3), (0.5, -0.5)][case % 5]
        shop = make(vectors, price=prices, sigma=sigma, no_choice_utility=utility)
        for _ in range(20):
            only, history = rng.choice(60, 11, replace=False), rng.standard_normal((4, 3))
            twin = Twin(vectors[only], sigma, utility)
            sets = (s for size in range(1, 5) for s in itertools.combinations(range(11), size))
            best = max(twin.revenue(s, history, prices[only]) for s in sets)
            offer = shop.recommend(history, k=4, only=only, objective="revenue")
            chosen = [only.tolist().index(row) for row in rows(offer)]
            assert offer.revenue == pytest.approx(twin.revenue(chosen, history, prices[only]), 1e-4)
            assert sum(item.gain for item in offer.items) == pytest.approx(offer.revenue)
            ratios.append(offer.revenue / best)
    print(f"mean {np.mean(ratios):.5f}, least {np.min(ratios):.4f} of {len(ratios)}")
    assert np.mean(ratios) >= 0.99


def test_candidates_are_aware_of_price(make):
    prices = np.random.default_rng(0).lognormal(0, 1, 20_000)
    shop = make(clustered(20_000), price=prices)
    ratios = [
        shop.recommend(user, objective="revenue").revenue
        / shop.recommend(user, objective="revenue", mode="exact").revenue
        for user in users(20_000, 40)
    ]
    assert np.mean(ratios) >= 0.98


def test_exact_mode_admits_no_better_swap(make):
    vectors, prices = clustered(5000, 8), np.random.default_rng(0).lognormal(0, 1, 5000)
    shop, twin = make(vectors, price=prices, no_choice_utility=1.1), Twin(vectors, 0.1, 1.1)
    for user in users(5000, 10):
        offer, a = (
            shop.recommend(user, objective="revenue", mode="exact"),
            twin.attraction(vectors[user]),
        )
        for dropped in rows(offer):
            rest = [row for row in rows(offer) if row != dropped]
            swapped = (
                (prices[rest] @ a[rest] + prices[:, None] * a) / (1 + a[rest].sum(0) + a)
            ).mean(1)
            assert np.delete(swapped, user + rest).max() <= offer.revenue * (1 + 1e-4)


def test_submodular_is_the_papers_condition(make):
    vectors, verdicts = clustered(3000, 8), set()
    prices = np.random.default_rng(0).uniform(5, 10, 3000)
    shop, twin = make(vectors, price=prices, no_choice_utility=1.13), Twin(vectors, 0.1, 1.13)
    for user in users(3000, 40, entries=2):
        odds = np.sort(np.delete(twin.attraction(vectors[user]), user, 0), 0)[-10:].sum(0).max()
        expected = prices.min() / prices.max() >= odds / (1 + odds)
        assert shop.recommend(user, objective="revenue", mode="exact").submodular == expected
        verdicts.add(expected)
    assert verdicts == {True, False}


@pytest.mark.parametrize("mode", MODES)
def test_items_without_a_price_earn_nothing(make, mode):
    shop = make(clustered(3000, 4) + 3, price=[2, 3] + [None, 0] * 1499, no_choice_utility=3)
    assert sorted(shop.recommend([9], objective="revenue", mode=mode).ids) == ["0", "1"]


def test_revenue_needs_prices(make):
    shop = make(np.eye(3))
    assert "revenue" not in shop.recommend([0]).to_dict()
    with pytest.raises(InputError, match="needs prices"):
        shop.recommend([0], objective="revenue")
