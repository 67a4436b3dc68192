"""The live audit, on a real server."""

import itertools
import time

import numpy as np
import pytest
from helpers import FRESH, eventually, metric, rows, running, users
from twin import Twin

from index_builder import build_index
from offerset import QualityWarning, Recommender


def audited(server, requests, count):
    bodies = itertools.cycle(requests)

    def enough():
        assert server.post("/recommend", json=next(bodies), headers=FRESH).status_code == 200
        return (audit := server.get("/index", headers=FRESH).json()["audit"])[
            "samples"
        ] >= count and audit

    return eventually(enough, 120)


def test_a_good_plan_passes_on_every_worker(shop_path, tmp_path):
    arguments = ("serve", shop_path, "--workers", 2, "--audit-share", 0.5)
    with running(*arguments, log=tmp_path / "log") as server:
        assert server.get("/index").json()["audit"] == {"quality": None, "samples": 0, "share": 0.5}
        rules = [{}, {"filter": {"brand": "b1"}}, {"objective": "revenue"}] * 10
        requests = [
            {"history": u, **rule} for u, rule in zip(users(20_000, 30), rules, strict=True)
        ]
        assert audited(server, requests, 20)["quality"] > 0.97
        assert metric(server, "offerset_audit_quality_count") >= 20


def test_it_drops_on_a_starved_plan(tmp_path):
    """The history is not of the catalog's items, whose links would need few candidates."""
    user, vectors = np.split(np.random.default_rng(0).standard_normal((20_005, 32)), [5])
    with pytest.warns(QualityWarning):
        build_index(vectors, tmp_path / "index", max_candidates=50, no_choice_utility=1.39)
    twin, offer = Twin(vectors, 0.1, 1.39), Recommender.open(tmp_path / "index").recommend(user)
    best = twin.conversion(twin.greedy(user, 10, None, []), user)
    expected = twin.conversion(rows(offer), user) / best
    with running("serve", tmp_path / "index", log=tmp_path / "log") as server:
        found = audited(server, [{"history": user.tolist()}], 2)["quality"]
        assert found == pytest.approx(expected, 1e-4)
        assert expected < 0.9
        assert metric(server, "offerset_audit_quality_bucket", le="0.9") >= 2


def test_it_rests_in_proportion_to_its_work(shop_path, tmp_path):
    with running("serve", shop_path, "--audit-share", 1e-7, log=tmp_path / "log") as server:
        audited(server, [{"history": []}, {"history": [3], "mode": "exact"}, {"history": [3]}], 1)
        eventually(lambda: metric(server, "offerset_audit_seconds_total"))
        for _ in range(30):
            server.post("/recommend", json={"history": [3]})
            time.sleep(0.01)
        assert metric(server, "offerset_audit_quality_count") == 1
        assert metric(server, "offerset_audit_seconds_total") > 0
