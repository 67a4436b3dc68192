"""An index that starts empty, and the catalog that comes back out of one."""

import numpy as np
import pytest
from helpers import clustered, refusal, succeed, users
from learned import made_up, write_catalog
from twin import unit

from index_builder import build_index, compact_index, create_index
from offerset import Recommender


def typical_conversion(shop):
    return np.median([shop.recommend(user).conversion for user in users(3000, 100)])


@pytest.mark.parametrize("shards", [1, 2])
def test_an_index_that_grows_from_nothing_converts_like_one_built_whole(tmp_path, shards):
    vectors, grown = clustered(3000), tmp_path / "grown"
    create_index(grown, 24, shards=shards)
    shop = Recommender.open(grown)
    assert (shop.describe()["items"], shop.recommend([vectors[0]]).ids) == (0, [])
    for rows in (range(10), range(10, 3000)):
        shop.put_items([{"id": row, "embedding": vectors[row]} for row in rows])
        assert len(shop.recommend([0], k=9).ids) == 9
        compact_index(grown)
        shop.refresh()
    build_index(vectors, tmp_path / "whole")
    whole = typical_conversion(Recommender.open(tmp_path / "whole"))
    assert typical_conversion(shop) == pytest.approx(whole, rel=0.25)


def test_a_model_that_was_given_stays_and_no_index_is_replaced(tmp_path):
    succeed("create", tmp_path, "--dim", 24, "--sigma", 0.2, "--no-choice-utility", 1.5)
    shop = Recommender.open(tmp_path)
    shop.put_items([{"id": row, "embedding": own} for row, own in enumerate(clustered(50))])
    compact_index(tmp_path)
    assert "holds an index already" in refusal("create", tmp_path, "--dim", 24)
    shop.refresh()
    assert shop.describe()["model"] == {"sigma": 0.2, "no_choice_utility": 1.5}


@pytest.mark.parametrize("shards", [1, 2])
def test_an_export_builds_the_same_index(tmp_path, shards):
    vectors = unit(clustered(300)).astype("f4")
    arrays, history_vectors = made_up(vectors)
    columns = {"id": range(300), "embedding": vectors, "history_vector": history_vectors}
    columns |= {"prior": np.arange(300) % 5 / 4, "tags": [["7"], ["b", "c"], None] * 100}
    source = write_catalog(tmp_path / "c.parquet", columns, arrays)
    succeed("build", source, "--out", tmp_path / "index", "--shards", shards)
    shop = Recommender.open(tmp_path / "index")
    odd = ["id", "Prior", "embedding", "available", " x", "x", "attribute 1", "in_stock", "sku"]
    new = {"id": "007", "embedding": vectors[0] + 0.1, "attributes": dict.fromkeys(odd, "no")}
    shop.put_items([new])
    shop.patch_items([{"id": 1, "price": 19.99}, {"id": 2, "available": False}])
    shop.delete_item(3)
    out = tmp_path / "out.parquet"
    assert "300 items" in succeed("export", tmp_path / "index", "--out", out).stdout
    succeed("build", out, "--out", tmp_path / "again")
    again = Recommender.open(tmp_path / "again")
    for ours, theirs in zip(*(x.list_items(999)["items"] for x in (shop, again)), strict=True):
        assert ours == theirs | {"embedding": pytest.approx(theirs["embedding"], abs=1e-6)}
    for user in users(300, 20):
        first, second = (each.recommend([*user, "007"]) for each in (shop, again))
        assert (first.ids, first.conversion) == (second.ids, pytest.approx(second.conversion, 1e-4))
