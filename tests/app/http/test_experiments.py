"""Hundreds of small experiments between two equal arms, by simulated shoppers on a real server.

`make test-experiments` runs them.
"""

from collections import defaultdict
from itertools import chain

import numpy as np
import pytest
from helpers import ADMIN, clustered, eventually, metric, running, users
from shoppers import Shoppers

from index_builder import build_index
from index_builder._results import results_of
from offerset import Recommender
from offerset._events import open_store, read_outcomes

RUNS, POOLED, USERS, ITEMS = 400, 5, 600, 1500
MODEL = {"sigma": 0.2, "no_choice_utility": 1.5}


def visit(server, shoppers, run, people):
    """Each user has one history, and comes three times on average."""
    rng, requests = shoppers.rng, []
    for user, history in enumerate(rng.choice(people, USERS).tolist()):
        request = {"user": f"{run} {user}", "history": history, "attributes": []}
        requests += [request] * rng.geometric(1 / 3)
    replies = []
    for first in range(0, len(requests), 500):
        batch = {"requests": requests[first : first + 500]}
        replies += server.post("/recommend/batch", json=batch).json()["results"]
    events = []
    for request, reply in zip(requests, replies, strict=True):
        offered = [int(item["id"]) for item in reply["items"]]
        if (item := shoppers.choice(request["history"], offered)) is not None:
            events.append({"user": request["user"], "item": item, "offer_id": reply["offer_id"]})
    assert server.post("/events", json={"events": events}).status_code == 200
    return len(requests)


def covers(interval, truth):
    return interval["low"] <= truth <= interval["high"]


def test_the_report_errs_as_often_as_it_says(tmp_path, request):
    if not request.config.getoption("experiments"):
        pytest.skip("left to make test-experiments")
    vectors, index, people = clustered(ITEMS), tmp_path / "index", users(ITEMS, 1000, entries=3)
    prior, price = np.arange(ITEMS) % 15 / 5 - 1, 1 + np.arange(ITEMS) % 11
    build_index(vectors, index, prior=prior, price=price, sigma=0.1, no_choice_utility=1.5)
    shoppers, shop = Shoppers(vectors, prior, **MODEL), Recommender.open(index)
    offers = np.array([shop.recommend(history).ids for history in people], int)
    chances = np.array(list(map(shoppers.chances, people, offers)))
    rates = {
        "conversion": chances.sum(1).mean(),
        "revenue": (chances * price[offers]).sum(1).mean(),
    }

    flags, count = ("--events", "--arms", "offerset:a=1,offerset:b=1"), 0
    with running("serve", index, *flags, log=tmp_path / "log", env=ADMIN) as server:
        for run in range(RUNS):
            count += visit(server, shoppers, run, people)
            name = "offerset_offer_records_total"
            eventually(lambda n=count, name=name: metric(server, name, result="stored") == n)
    outcomes, seen = read_outcomes(open_store(index, None, create=False)), defaultdict(list)
    records, events = defaultdict(list), defaultdict(list)
    for groups, rows in ((records, outcomes.records), (events, outcomes.events)):
        for row in rows:
            groups[int(row.user.split()[0])].append(row)

    def results(*runs, with_fit):
        own = {"records": records, "events": events}
        rows = {name: chain(*(groups[run] for run in runs[::-1])) for name, groups in own.items()}
        return results_of(outcomes._replace(**rows), with_fit=with_fit)

    warned = 0
    for run in range(RUNS):
        (experiment,) = results(run, with_fit=False)["experiments"]
        for name, truth in rates.items():
            seen[name] += [covers(arm[name], truth) for arm in experiment["arms"].values()]
        seen["no difference"].append(experiment["comparisons"][0]["verdict"] == "unclear")
        seen["no difference in sales"].append(
            experiment["comparisons"][0]["sales_verdict"] == "unclear"
        )
        warned += bool(experiment["warnings"])
    # Only a sample of the records has the fit's detail, so a fit takes several experiments.
    for first in range(0, RUNS, POOLED):
        fit = results(*range(first, first + POOLED), with_fit=True)["fit"]
        for name, truth in MODEL.items():
            seen[name] += [] if fit["too_early"] else [covers(fit[name], truth)]
    print(f"{warned} experiments had a warning")
    print(f"{count:,} offers, with a true conversion of {rates['conversion']:.3f}")
    for name, right in seen.items():
        print(f"{name}: right in {sum(right)} of {len(right)}")
    for right in seen.values():
        assert np.mean(right) == pytest.approx(0.95, abs=0.7 / min(RUNS, len(right)) ** 0.5)
    assert warned <= 3
