"""`embed` and `evaluate`, on logs whose truth is known."""

import json
import re

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import refusal, succeed
from sklearn import metrics as peer
from twin import unit

from index_builder._evaluation import metrics
from index_builder._learning import Sequences, fit_recipe, make_folds, methods
from index_builder._reading import Log
from index_builder._runtime import Progress
from offerset import Recommender

ITEMS, TASTES = 300, 10


def write_log(path, users=150, tastes=TASTES, seed=0):
    """Each user takes 20 items of one taste, which is the item's number modulo `tastes`."""
    rng = np.random.default_rng(seed)
    events = [
        (user, f"i{user % tastes + tastes * pick}", time)
        for user in range(users)
        for time, pick in enumerate(rng.choice(ITEMS // tastes, 20, replace=False))
    ]
    frame = pd.DataFrame(events, columns=["user_id", "item_id", "timestamp"])
    frame.sample(frac=1, random_state=0).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return write_log(tmp_path_factory.mktemp("log") / "log.csv")


def stored(catalog):
    return json.loads(pq.read_schema(catalog).metadata[b"offerset"])


@pytest.mark.parametrize("method", ["auto", "prod2vec"])
def test_from_a_log_to_offers_of_the_users_taste(tmp_path, method):
    if method == "prod2vec":
        pytest.importorskip("gensim")
    log, catalog = write_log(tmp_path / "log.csv", users=400), tmp_path / "c.parquet"
    (tmp_path / "items.csv").write_text(
        "id,title\n" + "\n".join(f"i{n},T{n}" for n in range(ITEMS))
    )
    flags = ("--items", tmp_path / "items.csv", "--method", method, "--conversion-rate", 0.2)
    succeed("embed", log, "--out", catalog, "--dim", 16, *flags)
    succeed("build", catalog, "--out", tmp_path / "index")
    shop = Recommender.open(tmp_path / "index")
    offer = shop.recommend(["i3", "i13", "i23"])
    assert {int(item.attributes["title"][1:]) % TASTES for item in offer.items} == {3}
    assert shop.describe()["model"] == stored(catalog)["model"]
    assert shop.describe()["quality"]["users_from"] == "histories"
    typical = np.median([shop.recommend(user).conversion for user in stored(catalog)["histories"]])
    assert typical == pytest.approx(0.2, abs=0.03)


def test_own_embeddings_keep_their_vectors_and_get_a_prior(tmp_path):
    # Users keep to one taste, and within it prefer the low numbers.
    rng, events = np.random.default_rng(0), []
    liking = 1 / np.arange(1, ITEMS // TASTES + 1) ** 1.5
    for user in range(400):
        picks = rng.choice(len(liking), 6, replace=False, p=liking / liking.sum())
        events += [(user, user % TASTES + TASTES * pick) for pick in picks]
    pd.DataFrame([*events, (1, 999)], columns=["user", "item"]).to_csv(
        tmp_path / "log.csv", index=False
    )
    vectors = np.eye(TASTES)[np.arange(ITEMS + 1) % TASTES] + 0.1 * rng.standard_normal(
        (ITEMS + 1, TASTES)
    )
    np.save(tmp_path / "own.npy", vectors)
    flags = ("--embeddings", tmp_path / "own.npy", "--out", tmp_path / "c.parquet")
    assert (
        "1 of the log's items have no embedding"
        in succeed("embed", tmp_path / "log.csv", *flags).stderr
    )
    assert np.stack(pd.read_parquet(tmp_path / "c.parquet")["embedding"]) == pytest.approx(
        unit(vectors), abs=1e-6
    )
    succeed("build", tmp_path / "c.parquet", "--out", tmp_path / "index")
    offer = Recommender.open(tmp_path / "index").recommend(["203", "253"], k=5)
    assert {"3", "13"} <= set(offer.ids)
    assert {int(id_) % TASTES for id_ in offer.ids} == {3}


def test_the_fit_follows_what_held_out_users_do():
    rng = np.random.default_rng(0)
    ring = np.linspace(0, 2 * np.pi, ITEMS, endpoint=False)
    true = unit(np.column_stack([np.cos(ring), np.sin(ring)])).astype("f4")
    shuffled = methods.Method(
        "shuffled", lambda *_: true[np.argsort(np.arange(ITEMS) * 97 % ITEMS)]
    )
    popularity = rng.permutation(1 / np.arange(1, ITEMS + 1))

    def fitted(sigma):
        chances = [
            popularity * np.exp((true @ true[user % ITEMS] - 1) / sigma) for user in range(600)
        ]
        items = np.concatenate(
            [rng.choice(ITEMS, 4, replace=False, p=c / c.sum()) for c in chances]
        )
        folds = make_folds(sequences_of(np.arange(600).repeat(4), items, None), rng)
        return fit_recipe(
            folds,
            [shuffled, methods.Method("true", lambda *_: true)],
            2,
            0,
            0.05,
            Progress(visible=False),
        )

    narrow, wide = fitted(0.005), fitted(0.7)
    assert narrow.method.name == "true"
    assert (
        4 * narrow.sigma * narrow.strength < wide.sigma * wide.strength
    )  # the prior's worth in cosine


def test_a_tiny_log_still_gives_a_catalog(tmp_path):
    (tmp_path / "log.csv").write_text("user,item\na,x\na,y\nb,y\nc,z\n")
    result = succeed("embed", tmp_path / "log.csv", "--out", tmp_path / "c.parquet")
    assert "nothing is fitted" in result.stderr
    succeed("build", tmp_path / "c.parquet", "--out", tmp_path / "index")
    assert Recommender.open(tmp_path / "index").recommend(["x"]).ids == ["y", "z"]
    assert "needs 20 users" in refusal("evaluate", tmp_path / "log.csv", cwd=tmp_path)


def test_an_output_cannot_destroy_an_input(log, tmp_path):
    pd.read_csv(log).to_parquet(tmp_path / "log.parquet")
    assert "also an input" in refusal(
        "embed", tmp_path / "log.parquet", "--out", tmp_path / "log.parquet"
    )
    assert "ends in .parquet" in refusal("embed", log, "--out", tmp_path / "c.csv")
    assert "between 0 and 1" in refusal("embed", log, "--out", "c.parquet", "--conversion-rate", 5)


def sequences_of(users, items, times, seed=0):
    log = Log(np.array(users), np.array(items), times, range(max(items) + 1), "item")
    return Sequences.of(log, np.random.default_rng(seed))


def test_sequences_follow_time_and_shuffle_equal_times():
    events = [0, 1, 0, 0, 0, 0], [5, 1, 2, 3, 4, 2], np.array([9.0, 1, 1, 5, 5, 7])
    orders = {tuple(sequences_of(*events, seed)[0]) for seed in range(20)}
    assert orders == {(2, 3, 4, 5), (2, 4, 3, 5)}


def test_a_user_with_50000_events_is_not_cut():
    pytest.importorskip("gensim")
    sequences = sequences_of([0] * 50_000, range(50_000), None)
    assert [n for part in methods._Sentences(sequences) for n in part] == list(range(50_000))
    assert max(map(len, methods._Sentences(sequences))) <= 10_000
    assert np.array_equal(np.concatenate(list(sequences.stretches(20))), sequences[0])


def test_measures_against_scikit_learn():
    rng = np.random.default_rng(0)
    scores, taken = rng.integers(0, 20, 500) / 7, rng.random(500) < 0.2
    expected = peer.roc_auc_score(taken, scores), peer.average_precision_score(taken, scores)
    assert metrics.auc_and_average_precision(scores, taken) == pytest.approx(expected)
    future, vectors = np.array([1, 4, 30]), np.eye(2)[np.arange(40) % 2]
    ndcg = peer.ndcg_score([np.isin(np.arange(40), future)], [-np.arange(40)], k=10)
    assert metrics.per_user(range(10), future, vectors) == pytest.approx([1, 0.2, ndcg, 25 / 45])


def test_bootstrap_intervals():
    bootstrap = metrics.Bootstrap(400, np.random.default_rng(0))
    found = bootstrap.mean(np.arange(400) % 2.0)
    assert list(found.values()) == pytest.approx([0.5, 0.5 - 0.049, 0.5 + 0.049], abs=0.006)
    covered = bootstrap.coverage([[user % 300] for user in range(400)], 600)
    assert covered["low"] < covered["value"] == 0.5 < covered["high"]


def test_evaluate_finds_a_real_lift(tmp_path):
    log = write_log(tmp_path / "<b>log.csv")
    flags = ("--method", "als", "--dim", 16, "--splits", 2)
    result = succeed("evaluate", log, *flags, cwd=tmp_path)
    found = json.loads((tmp_path / "offerset-report.json").read_text())
    assert found["test_users"] == 60
    assert found["results"]["offerset"]["hit_rate"]["low"] > 0.95
    assert "offerset beats best sellers" in result.stdout
    assert len(found["paper"]["table_1"]) == 12
    assert all(
        row["auc"]["Mixed"] > 0.9 for row in found["paper"]["table_1"] if row["sigma"] == 0.1
    )
    for row in found["paper"]["table_2"]:
        assert row["conversion"]["LSS"] == pytest.approx(row["paper_conversion"]["LSS"], rel=0.5)
        assert row["conversion"]["LSS"] >= max(row["conversion"].values()) - 1e-9
        assert sum(row["win_share"].values()) == pytest.approx(1)
    page = (tmp_path / "offerset-report.html").read_text()
    assert (page.count("<svg"), "<b>log" in page, "&lt;b&gt;log" in page) == (2, False, True)
    assert not re.search(r'(src|href)="(?!#)|<script|<link', page)


def test_evaluate_finds_no_lift_in_noise(tmp_path):
    # Had anything been learnt from the test users' later items, chance would be beaten here.
    log = write_log(tmp_path / "log.csv", tastes=1)
    result = succeed("evaluate", log, "--method", "als", "--splits", 2, "--json", cwd=tmp_path)
    for own in json.loads(result.stdout)["results"].values():
        assert own["precision"]["value"] < 2 * 10 / 290
    assert "does not clearly beat" in (tmp_path / "offerset-report.html").read_text()
