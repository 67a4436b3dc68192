"""The arms of an experiment."""

import shutil
from collections import Counter

import numpy as np
import pytest
from stores import report_of
from twin import Twin

from offerset import Coverage, InputError, Recommender
from offerset._events import Experiment


def test_users_are_assigned_by_their_shares_and_stay():
    shares, users = {"offerset": 2, "mean": 1, "offerset:b": 1}, list(map(str, range(20_000)))
    first, reordered = Experiment(shares, "x"), Experiment(dict(reversed(shares.items())), "x")
    arms = list(map(first.arm_of, users))
    assert Counter(arms) == pytest.approx({x: 5000 * n for x, n in shares.items()}, rel=0.04)
    assert arms == list(map(reordered.arm_of, users))
    assert arms != list(map(Experiment(shares, "y").arm_of, users))
    for bad in ({"random": 1}, {"mean": 0}, {"external": 1}):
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
    excluded = rows[np.isin(rows % 7, np.mod(history, 7)) | (rows % 50 == 7)].tolist()
    if arm == "mean":
        assert found == twin.greedy([twin.vectors[history].mean(axis=0)], 4, None, excluded)
    else:
        assert [row % 97 for row in found if row not in excluded] == [96] * 4
    assert offer.conversion == pytest.approx(twin.conversion(found, vectors[history]), 1e-4)
    assert (offer.arm, shop.recommend(history).arm) == (arm, None)


@pytest.mark.parametrize("index", ["shop_path", "sharded_path"])
@pytest.mark.parametrize("arm", ["mean", "best_sellers"])
def test_the_other_arms_keep_dislikes_and_the_objective(request, index, arm, tmp_path):
    path = shutil.copytree(request.getfixturevalue(index), tmp_path / "index")
    vectors, rows = request.getfixturevalue("shop_vectors"), np.arange(20_000)
    twin, history, price = (
        Twin(vectors, 0.1, 1.39, rows % 97 / 97),
        [96, 50, 123],
        1 + rows % 23 / 2,
    )
    shop = Recommender.open(path, events=True, arms={arm: 1})

    def ask(**fields):
        offer = shop.recommend(history, user="u", k=4, mode="exact", **fields)
        return offer, list(map(int, offer.ids))

    disliked = ask()[1][:2]
    nearest = [(twin.vectors @ twin.vectors[own].T).max(axis=1) for own in (disliked, history)]
    excluded = rows[(nearest[0] > nearest[1]) | (rows % 50 == 7) | np.isin(rows, history)]
    found = ask(dislikes=disliked)[1]
    if arm == "mean":
        mean = twin.vectors[history].mean(axis=0)
        assert found == twin.greedy([mean], 4, None, excluded.tolist())
    else:
        assert [row % 97 for row in found if row not in excluded] == [96] * 4

    offer, found = ask(objective="revenue")
    assert offer.revenue == pytest.approx(twin.revenue(found, vectors[history], price), 1e-4)
    assert sum(item.gain for item in offer.items) == pytest.approx(offer.revenue)
    assert price[found].mean() > price[ask()[1]].mean()
    if arm == "best_sellers":
        assert (rows[found] % 97 / 97 + np.log(price[found])).tolist() == [96 / 97 + np.log(12)] * 4
    gains = [item.gain for item in ask(objective=Coverage(-1))[0].items]
    assert gains == pytest.approx([1, 0, 0, 0])


def test_another_vendors_arm_has_an_id_and_no_items(tiny_path):
    shop = Recommender.open(tiny_path, events=True, arms={"external:acme": 1})
    reply = shop.recommend(["a"], user="u").to_dict()
    assert (reply["arm"], reply["items"], reply["conversion"]) == ("external:acme", [], None)
    event = {"user": "u", "item": "c", "type": "purchase", "offer_id": reply["offer_id"]}
    shop.add_events([event])
    assert report_of(shop)["arms"]["external:acme"]["credited_revenue"] == 3
    with pytest.raises(InputError, match="colour"):
        shop.recommend(user="u", filter={"colour": 1})


def test_a_merged_user_stays_in_one_arm(tiny_path):
    shop = Recommender.open(tiny_path, events=True, arms={"offerset": 1, "mean": 1})
    expected = Counter()
    for n in range(24):
        arm = shop.recommend(user=f"visitor{n}").arm
        if n % 2:  # a user who has been in the experiment keeps their own arm
            arm = shop.recommend(user=f"user{n}").arm
        shop.merge_user(f"user{n}", f"visitor{n}")
        shop.recommend(user=f"phone{n}")
        shop.merge_user(f"user{n}", f"phone{n}")
        if n % 3:
            assert {shop.recommend(user=f"{x}{n}").arm for x in ("user", "visitor", "phone")} == {
                arm
            }
        expected[arm] += 1
    assert {name: arm["users"] for name, arm in report_of(shop)["arms"].items()} == expected
