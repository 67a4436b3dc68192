"""Items that the log never mentions. Each shopper keeps to one aisle, and titles name it."""

import json

import numpy as np
import pyarrow as pa
import pytest
from helpers import succeed
from sklearn.linear_model import Ridge
from twin import unit

from index_builder import build_index, compact_index
from index_builder._learning.placing import _matrix, _ridge, fit_content_encoder
from index_builder._training import Learned
from offerset import InputError, Recommender
from offerset._model import features_of

AISLES = ["tea", "tools", "toys", "yarn", "soap", "seeds"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Items 40 to 44 of each aisle are never taken. The brand `top` sells best."""
    folder, rng = tmp_path_factory.mktemp("new"), np.random.default_rng(0)
    liking = np.where(np.arange(40) % 2, 1, 5) / 120
    rows = [
        f"u{user},{AISLES[user % 6]}-{n}"
        for user in range(600)
        for n in rng.choice(40, 12, replace=False, p=liking)
    ]
    (folder / "log.csv").write_text("\n".join(["user,sku", *rows]))
    rows = [f"{x}-{n},Fine {x} no{n},{['top', 'low'][n % 2]}" for x in AISLES for n in range(45)]
    (folder / "items.csv").write_text("\n".join(["sku,title,brand", *rows, "odd,Zzz,none-such"]))
    flags = ("--items", "items.csv", "--method", "als", "--dim", 8, "--out", "c.parquet")
    said = succeed("embed", "log.csv", *flags, cwd=folder).stderr
    assert "Placed 30 items that the log never mentions, by their attributes; 1 share none" in said
    return folder


@pytest.mark.parametrize("shards", [1, 2])
def test_they_are_placed_by_embed_and_by_a_put_alike(folder, tmp_path, shards):
    succeed("build", folder / "c.parquet", "--out", tmp_path, "--shards", shards)
    shop, new = Recommender.open(tmp_path), [f"{x}-{n}" for x in AISLES for n in range(40, 45)]
    assert {id_[:3] for id_ in shop.recommend(["tea-1", "tea-2"], only=new, k=5).ids} == {"tea"}
    top, low = (shop.get_item(f"tea-{n}") for n in (40, 41))
    assert top["prior"] > low["prior"]
    shop.delete_item("tea-40")
    compact_index(tmp_path)
    shop.refresh()
    known = shop.get_item("tea-1")
    shop.put_items([{"id": x["id"], "attributes": x["attributes"]} for x in (top, known)])
    again = shop.get_item("tea-40")
    assert [*again["embedding"], again["prior"]] == pytest.approx(
        [*top["embedding"], top["prior"]], abs=1e-4
    )
    assert shop.get_item("tea-1") == known
    with pytest.raises(InputError, match=r"items\[0\].embedding: .* any of these attributes"):
        shop.put_items([{"id": "x", "attributes": {"title": "Zzz"}}])

    shop.put_items([{"id": "yarn-new", "attributes": {"title": "Red YARN"}}])
    succeed("build", folder / "c.parquet", "--out", tmp_path, "--retrained")
    shop.refresh()
    assert {id_[:4] for id_ in shop.recommend(["yarn-new"], k=5).ids} == {"yarn"}


def test_a_title_is_enough_although_the_category_says_the_same():
    """Every vector leans one way, which is all that is left if the title's words count little."""
    kinds = np.arange(600) % 6
    vectors = unit(np.eye(7)[kinds] + 2 * np.eye(7)[6]).astype("f4")
    titles = [f"{AISLES[kind]} of our own fine make" for kind in kinds]
    columns = {name: pa.array(kinds) for name in ("category", "aisle", "shelf", "maker")}
    learned = Learned(vectors, np.zeros(600, "f4"), None, None)
    encoder = fit_content_encoder({"title": pa.array(titles), **columns}, learned, np.full(600, 50))
    placed = encoder.place(["new"], [features_of({"title": "tea of a rare make, loose"})], 0.1)
    assert placed.vectors[0] @ vectors[0] > 0.95


def test_an_index_that_cannot_place_says_so(tmp_path):
    build_index(np.eye(2), tmp_path, attributes={"title": ["a", "a"]})
    shop = Recommender.open(tmp_path)
    assert shop.describe()["places_items"] is False
    with pytest.raises(InputError, match="cannot place an item"):
        shop.put_items([{"id": "x", "attributes": {"title": "a"}}])


def test_the_regression_is_scikit_learns():
    rng = np.random.default_rng(0)
    _, features = _matrix(
        [dict.fromkeys(rng.integers(20, size=3).tolist(), 0.5) for _ in range(99)], [], 2
    )
    targets, weights = rng.standard_normal((99, 3), "f4"), rng.random(99, "f4")
    expected = Ridge(0.3, fit_intercept=False).fit(features.toarray(), targets, weights).coef_.T
    assert _ridge(features, targets, weights, 0.3) == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_evaluate_reports_them_apart(folder):
    flags = ("--items", "items.csv", "--method", "als", "--dim", 8, "--splits", 1, "--horizon", 1)
    new = json.loads(succeed("evaluate", "log.csv", *flags, "--json", cwd=folder).stdout)[
        "new_items"
    ]
    assert (new["items"], new["by_chance"]) == (24, pytest.approx(10 / 24))
    assert new["hit_rate"]["value"] > 0.9
    assert "times that of chance" in (folder / "offerset-report.html").read_text()
