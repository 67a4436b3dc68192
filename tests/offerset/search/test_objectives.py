"""Objectives written in Python."""

import numpy as np
import pytest
from helpers import MODES, rows
from twin import Twin, unit

from offerset import Coverage, InputError, NormalNoise


class Logit:
    def gains(self, candidates, chosen):
        a = np.exp((candidates.cosines - 1.39) / 0.1 + candidates.prior[:, None])
        totals = 1 + (a * (candidates.cosines > 0))[list(chosen)].sum(axis=0)
        return (a * (candidates.cosines > 0) / totals / (totals + a)) @ candidates.weights


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "rules",
    [{}, {"filter": {"brand": "b1"}, "exclude": [603]}, {"pinned": [9], "max_per": {"brand": 1}}],
    ids=str,
)
def test_the_logit_in_python_equals_the_native_one(shop, shop_vectors, mode, rules):
    request = {
        "history": ["3", "nope", shop_vectors[55]],
        "weights": [1, 5, 2],
        "mode": mode,
        **rules,
    }
    native, custom = shop.recommend(**request), shop.recommend(**request, objective=Logit())
    assert (custom.ids, custom.conversion) == (native.ids, pytest.approx(native.conversion))
    assert [i.gain for i in custom.items] == pytest.approx([i.gain for i in native.items], 1e-4)


def test_coverage_on_paper(make):
    shop = make([[1, 0, 0], [1, 1, 0], [0, 0, 1], [0, 1, 0]])
    offer = shop.recommend(np.eye(3), k=3, include_history=True, objective=Coverage(0.7))
    assert offer.ids == ["1", "2", "0"]
    assert [item.gain for item in offer.items] == pytest.approx([2 / 3, 1 / 3, 0])


def test_normal_noise_against_simulation(make):
    rng = np.random.default_rng(0)
    vectors, prior, history = (
        rng.standard_normal((30, 3)),
        rng.random(30),
        rng.standard_normal((3, 3)),
    )
    offer = make(vectors, prior=prior).recommend(history, k=4, objective=NormalNoise(0.3, 1.4))
    cosines = unit(vectors)[rows(offer)] @ unit(history).T
    means = np.where(cosines > 0, cosines + 0.3 * prior[rows(offer), None], -np.inf)
    utilities = means + 0.3 * rng.standard_normal((300_000, 4, 3))
    nothing = 1.4 + 0.3 * rng.standard_normal((300_000, 1, 3))
    simulated = (np.maximum.accumulate(utilities, axis=1) > nothing).mean(axis=(0, 2))
    assert np.cumsum([item.gain for item in offer.items]) == pytest.approx(simulated, abs=0.002)
    assert offer.conversion == pytest.approx(
        Twin(vectors, 0.1, 1.39, prior).conversion(rows(offer), history), 1e-4
    )


def test_an_objective_without_a_history_or_candidates(shop):
    assert shop.recommend([], objective=Coverage(0.5)).ids == shop.recommend([]).ids
    assert shop.recommend([1], only=[], objective=Coverage(0.5)).ids == []


def test_a_faulty_objective_is_named(shop):
    class Short:
        def gains(self, candidates, chosen):
            return [1.0]

    for objective in (Short(), object()):
        with pytest.raises(InputError, match="objective: expected"):
            shop.recommend([1], objective=objective)
    for make in (lambda: Coverage(2), lambda: NormalNoise(0, 1), lambda: NormalNoise(1, np.nan)):
        with pytest.raises(InputError):
            make()
