"""The report's intervals and verdicts, over many simulated experiments."""

import numpy as np
import pytest

from index_builder._results import html_results, results_of, sections
from index_builder._results.arms import Arm, compared


def arm(rng, users=400):
    """Users differ much in how often they come and how readily they buy: 10% on average."""
    offers = rng.geometric(0.2, users)
    converted = rng.binomial(offers, rng.beta(0.5, 4.5, users))
    return Arm(offers, converted, rng.gamma(2 * converted, 5), offers, converted, 0.1 * offers)


def test_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    runs = [arm(rng).summary() for _ in range(2000)]
    for measure, truth in (("conversion", 0.1), ("revenue", 1.0)):
        covered = [run[measure]["low"] <= truth <= run[measure]["high"] for run in runs]
        assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("arms", [2, 3])
def test_equal_arms_are_called_different_5_times_in_100(arms):
    rng = np.random.default_rng(0)
    runs = [compared({f"offerset:{n}": arm(rng) for n in range(arms)}) for _ in range(2000)]
    called = [any(pair["verdict"] != "unclear" for pair in run) for run in runs]
    assert np.mean(called) == pytest.approx(0.05, abs=0.015)


def test_it_says_when_it_is_too_early():
    rng = np.random.default_rng(0)
    assert compared({"mean": arm(rng, 50), "offerset": arm(rng)})[0]["verdict"] == "too early"
    page = html_results(sections(results_of([])), "<b>")
    assert ("too early to tell" in page, "<b>" in page) == (True, False)
