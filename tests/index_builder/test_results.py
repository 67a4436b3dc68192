"""The report: what counts for an offer, and its intervals and verdicts over many experiments."""

import numpy as np
import pytest

from index_builder._results import html_results, results_of, sections
from index_builder._results.arms import Arm, compared, has_wrong_sizes
from offerset._events import Event, OfferRecord, Outcomes
from offerset._model import EventKinds

HOUR = 3600 * 10**6


def offer(hour, user="u", items="ab", arm=None, title="mean 0.5, offerset 0.5"):
    id_ = f"{round(hour * HOUR) * 1000:016x}00000000"
    return OfferRecord(id_, user, arm and title, arm, None, list(items))


def event(hour, item, type_="purchase", user="u", of=None, **more):
    return Event(user, item, type_, round(hour * HOUR), of and of.id, list_price=10, **more)


def results(offers, events, owners=None):
    latest_first = iter(sorted(offers, reverse=True))
    return results_of(Outcomes(latest_first, iter(events), owners or {}, EventKinds(), 24))


def arm(rng, users=400):
    """Users differ much in how often they come and how readily they buy: 10% on average."""
    offers = rng.geometric(0.2, users)
    converted = rng.binomial(offers, rng.beta(0.5, 4.5, users))
    revenue, predictions = rng.gamma(2 * converted, 5), (offers, converted, 0.1 * offers)
    return Arm(offers, converted, revenue, *predictions, converted, offers > 0, converted, revenue)


def test_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    runs = [arm(rng).rates() for _ in range(2000)]
    for measure, truth in (("conversion", 0.1), ("revenue", 1.0), ("revenue_per_user", 5.0)):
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
    page = html_results(sections(results([], [])), "<b>")
    assert ("too early to tell" in page, "<b>" in page) == (True, False)


FIRST, SECOND = offer(1), offer(2, items="bc")
CASES = {  # the offers taken, their purchases and revenue, and all purchases and revenue
    "a view": ([event(3, "a", "view", of=FIRST)], (1, 0, 0, 0, 0)),
    "an impression": ([event(3, "a", "impression", of=FIRST)], (0, 0, 0, 0, 0)),
    "a dislike": ([event(3, "a", "dislike", of=FIRST)], (0, 0, 0, 0, 0)),
    "no type, twice": ([event(3, "a", None, of=FIRST)] * 2, (1, 1, 10, 1, 10)),
    "no type and no offer": ([event(3, "a", None)], (0, 0, 0, 0, 0)),
    "no type, then a purchase": (
        [event(3, "a", None, of=FIRST), event(4, "a", of=FIRST)],
        (1, 1, 10, 1, 10),
    ),
    "its own price": ([event(3, "a", of=FIRST, quantity=3, price=2)], (1, 1, 6, 1, 6)),
    "another item": ([event(3, "z", of=FIRST)], (1, 0, 0, 1, 10)),
    "a clock that is behind": ([event(0, "a", of=FIRST)], (1, 1, 10, 1, 10)),
    "an item of both offers": ([event(3, "b")], (1, 1, 10, 1, 10)),
    "one between the offers, and one after": ([event(1.5, "b"), event(3, "b")], (2, 2, 20, 2, 20)),
    "too late for the first": ([event(25.5, "a"), event(25.5, "c")], (1, 1, 10, 2, 20)),
    "before any offer": ([event(0.5, "a")], (0, 0, 0, 0, 0)),
    "another user": ([event(3, "a", user="v")], (0, 0, 0, 0, 0)),
    "a refund": ([event(3, "a"), event(900, "a", "refund")], (1, 0, 0, 0, 0)),
    "a part returned": ([event(3, "a", quantity=3), event(4, "a", quantity=-1)], (1, 1, 20, 1, 20)),
    "a refund of an earlier order": (
        [event(0, "a", order="1"), event(3, "a", order="2"), event(4, "a", "refund", order="1")],
        (1, 1, 10, 1, 10),
    ),
    "an emptied cart": ([event(3, "a"), event(4, "a", "remove_from_cart")], (1, 1, 10, 1, 10)),
}


@pytest.mark.parametrize("case", CASES)
def test_what_counts_for_an_offer(case):
    events, expected = CASES[case]
    found = results([FIRST, SECOND], events)["experiments"][0]["arms"]["offerset"]
    names = "conversions", "purchases", "credited_revenue", "all_purchases", "all_revenue"
    assert tuple(found[name] for name in names) == expected


def test_an_experiment_ends_with_the_next():
    offers = [offer(1, arm="mean"), offer(50, arm="offerset", title="next (offerset 1)")]
    found = results(offers, [event(40, "z"), event(60, "z", quantity=2)])["experiments"]
    assert [arm["all_revenue"] for each in found for arm in each["arms"].values()] == [20, 10]


def shoppers(buy_every, first=0):
    """500 users in each arm, who have one offer each."""
    arms = list(buy_every)
    title = ", ".join(f"{name} 0.5" for name in arms)
    offers = [offer(1 + n / 1000, str(n), arm=arms[n % 2], title=title) for n in range(first, 1000)]
    buyers = [x for n, x in enumerate(offers) if n // 2 % buy_every[x.arm] == 0]
    return offers, [event(3, "a", user=x.user) for x in buyers]


@pytest.mark.parametrize("takes_all", [False, True])
def test_one_crawler_decides_nothing(takes_all):
    offers, events = shoppers({"mean": 5, "offerset": 5})
    crawled = [offer(3 + n / 1000, "crawler", arm="mean") for n in range(2000)]
    events += [event(6, "a", "click", "crawler", of=each) for each in crawled if takes_all]
    found = results(offers + crawled, events)
    (experiment,) = found["experiments"]
    assert experiment["comparisons"][0]["verdict"] == "unclear"
    mean = experiment["arms"]["mean"]
    assert (mean["offers"], mean["conversion"]["value"]) == (2500, 0.2)
    assert "Warning: 1 user had 2,000 of the offers" in sections(found)[0].sentences[0]


def test_arms_of_the_wrong_sizes_get_a_warning_in_place_of_a_winner():
    offers, events = shoppers({"mean": 10, "offerset": 3})
    for kept, verdict in ((offers, "better"), (offers[1::2] + offers[:600:2], "invalid")):
        found = results(kept, events)
        assert found["experiments"][0]["comparisons"][0]["verdict"] == verdict
        said = " ".join(text for section in sections(found) for text in section.sentences)
        assert ("Warning" in said, "better than" in said) == (
            verdict != "better",
            verdict == "better",
        )
    rng, shares = np.random.default_rng(0), {"a": 0.667, "b": 0.333}
    sound = [rng.multinomial(users, [2 / 3, 1 / 3]) for users in (5, 1000, 10**8) * 1000]
    assert sum(has_wrong_sizes(dict(zip("ab", x, strict=True)), shares) for x in sound) <= 3


def test_another_vendor_is_judged_by_all_sales():
    offers, events = shoppers({"external:acme": 3, "offerset": 10})
    offers = [x._replace(items=[]) if x.arm != "offerset" else x for x in offers]
    found = results(offers, events)
    (pair,) = found["experiments"][0]["comparisons"]
    assert (pair["measure"], pair["verdict"]) == ("revenue_per_user", "worse")
    assert pair["revenue_per_user"]["value"] == pytest.approx(10 * (50 - 167) / 500)
    assert sections(found)[1].sentences[0].startswith("offerset sells worse than external:acme")
