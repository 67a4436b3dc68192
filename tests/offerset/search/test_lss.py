"""`lss` mode, and `explain`."""

import numpy as np
import pytest
from helpers import MODES, rows, running, succeed, users
from twin import Twin

from benchmarks.harness.ablation import Searcher
from index_builder import build_index
from index_builder._building import planner
from offerset import Objective, QualityWarning, Recommender

SHOPPERS = users(20_000, 40)
PRIOR = np.arange(20_000) % 97 / 97


def quality(shop, shoppers, measure="conversion", **request):
    found, best = (
        [getattr(shop.recommend(user, mode=mode, **request), measure) for user in shoppers]
        for mode in ("lss", "exact")
    )
    return np.mean(np.divide(found, best))


def union_of_samples(shop, user):
    repetitions = range(len(shop.describe()["plan"]["levels"][0]["items"]))
    return {id_ for row in user for j in repetitions for id_ in shop.sample(row, j)}


def test_an_offer_is_greedy_on_the_union_of_the_samples(shop, shop_vectors):
    twin = Twin(shop_vectors, 0.1, 1.39, PRIOR)
    for user in SHOPPERS[:15]:
        union = set(map(int, union_of_samples(shop, user))) - set(user)
        offer = shop.recommend(user, mode="lss")
        assert offer.candidates == len(union) < 12_000
        outside = set(range(20_000)) - union
        assert rows(offer) == twin.greedy(shop_vectors[user], 10, None, outside)


@pytest.mark.parametrize(
    "rules",
    [
        {"k": 60},
        {"filter": {"price": {"$gt": 4}}},
        {"filter": {"brand": "b1", "price": 3}},
        {"max_per": {"brand": 1}},
        {"pinned": [5, 6]},
        {"dislikes": [8, 9]},
        {"objective": "revenue", "measure": "revenue"},
    ],
)
def test_quality_holds_under_rules(shop, rules):
    assert quality(shop, SHOPPERS, **rules) >= 0.99


def test_an_offer_is_full_even_if_the_cells_give_too_few(shop):
    barred = list(union_of_samples(shop, [3]))
    assert len(shop.recommend([3], mode="lss", exclude=barred).ids) == 10
    offer = shop.recommend([3], mode="lss", k=19_000, explain=True)
    assert len(offer.ids) == 19_000
    assert offer.explain["scan"]["picks"]


def test_live_changes_reach_the_cells(own_path, shop_vectors):
    shop, noise = Recommender.open(own_path), np.random.default_rng(0).standard_normal((30, 24))
    near = shop_vectors[:30] + 0.15 * noise
    shop.put_items([{"id": f"new{n}", "embedding": v, "prior": 1} for n, v in enumerate(near)])
    for n in range(30):
        offer = shop.recommend([n], mode="lss", explain=True)
        assert f"new{n}" in offer.explain["level 1"]["picks"]
    shop.delete_item("new0")
    assert "new0" not in shop.recommend([0], mode="lss").ids


def test_a_catalog_with_a_prior_needs_the_coarser_levels(make):
    rng = np.random.default_rng(0)
    popularity = 1 / (1 + rng.permutation(30_000))
    prior = np.log(popularity / popularity.mean())
    shop = make(rng.standard_normal((30_000, 24)), prior=prior, no_choice_utility=None)
    shoppers = rng.integers(30_000, size=(60, 5)).tolist()
    assert quality(shop, shoppers) >= 0.99
    searcher = Searcher(shop, shoppers)
    assert searcher.outcome(searcher.levels_only([0])).ratios.mean() < 0.9


def test_the_build_records_what_lss_gives(shop, sharded_path):
    for each in (shop, Recommender.open(sharded_path)):
        recorded = each.describe()["lss_quality"]
        assert recorded["mean"] >= 0.99
        assert recorded["mean_candidates"] > each.describe()["quality"]["mean_candidates"]
        assert quality(each, SHOPPERS) >= 0.99


@pytest.mark.filterwarnings("ignore::offerset.QualityWarning")
def test_hard_vectors_get_more_repetitions_unless_the_number_is_given(make, monkeypatch):
    monkeypatch.setattr(planner, "_FEW_PROBES", (0, 0))  # a small catalog never needs many
    vectors = np.random.default_rng(0).standard_normal((12_000, 24))
    options = {"sigma": 0.01, "no_choice_utility": 1.01, "target_quality": 0.999}
    chosen, given = (make(vectors, **options, repetitions=s).describe() for s in (None, 2))
    levels = [each["plan"]["levels"][0] for each in (chosen, given)]
    assert len(levels[0]["items"]) > len(levels[1]["items"]) == 2
    assert levels[0]["probes"] < levels[1]["probes"]


def test_falling_short_warns(tmp_path, monkeypatch):
    monkeypatch.setattr(planner, "_NOTCH", 0)  # as if no more probes could be afforded
    vectors = np.random.default_rng(0).standard_normal((12_000, 24))
    with pytest.warns(QualityWarning, match="in lss mode.*below the target of 0.999"):
        build_index(vectors, tmp_path, sigma=0.01, target_quality=0.999, repetitions=2)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("sharded", [False, True])
def test_an_explanation_accounts_for_every_candidate_and_pick(shop, sharded_path, sharded, mode):
    shop = Recommender.open(sharded_path) if sharded else shop
    levels = {f"level {r + 1}" for r in range(len(shop.describe()["plan"]["levels"]))}
    sources = {
        "fast": {"links", "tree"} if sharded else {"links"},
        "full": {"links", "tree", *levels},
        "exact": {"tree", "scan"},
        "lss": levels,
    }[mode]
    for user in SHOPPERS[:5]:
        plain, offer = (shop.recommend(user, mode=mode, explain=e) for e in (False, True))
        assert (plain.explain, "explain" in plain.to_dict(), plain.ids) == (None, False, offer.ids)
        explain = offer.to_dict()["explain"]
        assert explain.keys() == sources
        assert sum(each["candidates"] for each in explain.values()) == offer.candidates
        assert sorted(id_ for each in explain.values() for id_ in each["picks"]) == sorted(
            offer.ids
        )


class Popular(Objective):
    def gains(self, candidates, chosen):
        return candidates.prior


@pytest.mark.parametrize("sharded", [False, True])
def test_the_other_sources_are_named(shop, sharded_path, sharded):
    shop = Recommender.open(sharded_path) if sharded else shop

    def picks(history, **request):
        offer = shop.recommend(history, k=3, mode="lss", explain=True, **request)
        return {name: len(each["picks"]) for name, each in offer.explain.items() if each["picks"]}

    assert picks([], pinned=[5]) == {"pinned": 1, "priors": 2}
    assert picks([3], pinned=[5], only=range(900)) == {"pinned": 1, "scan": 2}
    assert sum(picks([3], objective=Popular()).values()) == 3
    assert picks([3], only=[]) == {}


def test_a_pick_counts_for_the_first_level_that_gave_it(shop):
    stored = shop._index.snapshot()
    for user in SHOPPERS[:5]:
        everywhere = shop.recommend(user, mode="lss", objective=Popular(), explain=True).explain
        last = {*stored.rows.ids.texts([r for c in stored.cells[-1] for r in c.members().tolist()])}
        assert set(everywhere[f"level {len(stored.cells)}"]["picks"]) <= last
        assert len(shop.recommend(user, mode="lss", explain=True).explain["level 1"]["picks"]) >= 8


def test_a_server_can_make_lss_its_default(shop, shop_path, tmp_path):
    with running("serve", shop_path, log=tmp_path / "log", env={"OFFERSET_MODE": "lss"}) as server:
        requests = [{"history": [3]}, {"history": [3], "mode": "fast"}]
        expected = [shop.recommend([3], mode=mode).candidates for mode in ("lss", "fast")]
        replies = [server.post("/recommend", json=each).json() for each in requests]
        batch = server.post("/recommend/batch", json={"requests": requests}).json()["results"]
        assert [reply["candidates"] for reply in replies + batch] == 2 * expected
        assert server.get("/index").json()["mode"] == "lss"


def test_the_command_explains(shop, shop_path):
    printed = succeed("recommend", shop_path, "--history", 3, "--mode", "lss", "--explain").stdout
    first = shop.recommend([3], mode="lss", explain=True).explain["level 1"]
    (line,) = [line for line in printed.splitlines() if line.startswith("level 1")]
    assert ", ".join(first["picks"]) in line
    assert line.split()[-1] == f"{first['candidates']:,}"
