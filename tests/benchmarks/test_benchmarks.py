"""The benchmark harness's judge."""

import numpy as np
import pytest
from helpers import REGIMES, clustered, users
from twin import Twin, unit

from benchmarks.harness.scoring import Judge


@pytest.mark.parametrize(("sigma", "utility"), [*REGIMES, (0.1, 0.7)])
def test_the_judges_shortcut_equals_plain_greedy(sigma, utility):
    vectors, prior = unit(clustered(9000)).astype("f4"), np.arange(9000, dtype="f4") % 3
    judge, twin = Judge(vectors, prior, sigma, utility), Twin(vectors, sigma, utility, prior)
    people = [np.array(user) for user in users(9000, 5)]
    best = [twin.conversion(twin.greedy(vectors[u], 10, None, u), vectors[u]) for u in people]
    assert judge.best_conversions(people, 10) == pytest.approx(best, 1e-4, 0)


@pytest.mark.parametrize("offer", [[1, 1], [0], [1, 2, 3], [-1], [4]])
def test_the_judge_refuses_an_offer_that_cheats(offer):
    judge = Judge(np.eye(6, dtype="f4"), np.zeros(6, "f4"), 1, 1, allowed=np.arange(6) != 4)
    with pytest.raises(ValueError, match="not a valid offer"):
        judge.value(offer, np.array([0]), 2)
