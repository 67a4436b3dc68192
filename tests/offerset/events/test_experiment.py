"""The arms of an experiment."""

import shutil
from collections import Counter

import numpy as np
import pytest
from twin import Twin

from offerset import InputError, Recommender
from offerset._events import Experiment


def test_users_are_assigned_by_their_shares_and_stay():
    shares, users = {"offerset": 2, "mean": 1, "offerset:b": 1}, list(map(str, range(20_000)))
    first, reordered = Experiment(shares, "x"), Experiment(dict(reversed(shares.items())), "x")
    arms = list(map(first.arm_of, users))
    assert Counter(arms) == pytest.approx({x: 5000 * n for x, n in shares.items()}, rel=0.04)
    assert arms == list(map(reordered.arm_of, users))
    assert arms != list(map(Experiment(shares, "y").arm_of, users))
    for bad in ({"random": 1}, {"mean": 0}):
        with pytest.raises(InputError, match="arms"):
            Experiment(bad)


@pytest.mark.parametrize("index", ["shop_path", "sharded_path"])
@pytest.mark.parametrize("arm", ["mean", "best_sellers"])
def test_the_other_arms_keep_the_rules_and_get_our_prediction(request, index, arm, tmp_path):
    path = shutil.copytree(request.getfixturevalue(index), tmp_path / "index")
    vectors, rows = request.getfixturevalue("shop_vectors"), np.arange(20_000)
    twin, history = Twin(vectors, 0.1, 1.39, rows % 97 / 97), [96, 50, 123]
    shop = Recommender.open(path, events=True, arms={arm: 1})
    shop.add_events([{"user": "u", "item": item} for item in history])
    offer = shop.recommend(user="u", k=4, exclude_same=["brand"], mode="exact")
    found = list(map(int, offer.ids))
    barred = rows[np.isin(rows % 7, np.mod(history, 7)) | (rows % 50 == 7)].tolist()
    if arm == "mean":
        assert found == twin.greedy([twin.vectors[history].mean(axis=0)], 4, None, barred)
    else:
        assert [row % 97 for row in found if row not in barred] == [96] * 4
    assert offer.conversion == pytest.approx(twin.conversion(found, vectors[history]), 1e-4)
    assert (offer.arm, shop.recommend(history).arm) == (arm, None)
