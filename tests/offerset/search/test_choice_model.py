"""The objective and greedy, on paper and against independent maximisers."""

import itertools
import math

import numpy as np
import pytest
from helpers import MODES, rows
from twin import Twin


def at(*degrees):
    return np.array([[math.cos(math.radians(d)), math.sin(math.radians(d))] for d in degrees])


def test_one_item_on_paper(make):
    # a = exp((1/2 - 1) / (1/2) + 1) = 1, so it is chosen half the time.
    offer = make(at(60), prior=[1], sigma=0.5, no_choice_utility=1).recommend(at(0))
    assert offer.conversion == pytest.approx(0.5)


def test_gain_probability_and_because_on_paper(make):
    # Every item has a = 1 for the entry that it equals, and 0 for the other.
    shop = make(at(0, 0, 120), ids=["a", "b", "c"], sigma=1, no_choice_utility=1)
    offer = shop.recommend(["?", *at(0, 120)], weights=[9, 3, 2], include_history=True)
    assert offer.ids == ["a", "c", "b"]
    assert [item.gain for item in offer.items] == pytest.approx([0.3, 0.2, 0.1])
    assert [item.probability for item in offer.items] == pytest.approx([0.2, 0.2, 0.2])
    assert [item.because for item in offer.items] == [1, 2, 1]
    assert offer.conversion == pytest.approx(0.6)


def test_a_second_interest_beats_a_near_copy(make):
    shop = make(at(1, 2, 110), sigma=0.1, no_choice_utility=0.8)
    assert shop.recommend(at(0, 90), k=2).ids == ["0", "2"]


def test_a_prior_outweighs_distance(make):
    assert make(at(10, 40), prior=[0, 3]).recommend(at(0)).ids == ["1", "0"]
    assert make(at(10, 40), prior=[0, 2]).recommend(at(0)).ids == ["0", "1"]


def test_an_item_past_a_right_angle_attracts_nobody(make):
    offer = make(at(91, 89), prior=[9, 0], sigma=1).recommend(at(0))
    assert offer.ids == ["1", "0"]
    assert (offer.items[1].probability, offer.items[1].because) == (0, None)


@pytest.mark.parametrize("sigma", [0.01, 0.001])
def test_ranking_survives_underflow(make, sigma):
    degrees = np.random.default_rng(0).permutation(np.linspace(80, 89, 3000))
    shop = make(at(*degrees), sigma=sigma, no_choice_utility=1.2)
    for mode in MODES:
        offer = shop.recommend(at(0), mode=mode)
        assert offer.conversion < 1e-40, mode
        assert rows(offer) == np.argsort(degrees)[:10].tolist(), mode


def test_greedy_is_within_its_bound_of_brute_force(make):
    rng = np.random.default_rng(0)
    for case in range(12):
        vectors, prior = rng.standard_normal((11, 3)), rng.standard_normal(11)
        sigma = [0.05, 0.3, 1][case % 3]
        shop = make(vectors, prior=prior, sigma=sigma, no_choice_utility=0.6)
        twin, history = Twin(vectors, sigma, 0.6, prior), rng.standard_normal((4, 3))
        best = max(twin.conversion(s, history) for s in itertools.combinations(range(11), 3))
        found = twin.conversion(rows(shop.recommend(history, k=3)), history)
        assert (1 - 1 / math.e) * best <= found <= best + 1e-12


def test_greedy_equals_apricot(make, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")  # compiling takes far longer than this case
    from apricot import FeatureBasedSelection

    rng = np.random.default_rng(1)
    vectors, history = rng.standard_normal((400, 8)), rng.standard_normal((6, 8))
    features = Twin(vectors, 0.2, 0.9).attraction(history)
    peer = FeatureBasedSelection(10, concave_func="sigmoid", optimizer="naive").fit(features)
    offer = make(vectors, sigma=0.2, no_choice_utility=0.9).recommend(history, mode="exact")
    assert rows(offer) == peer.ranking.tolist()
    assert [6 * item.gain for item in offer.items] == pytest.approx(peer.gains, rel=1e-4)
