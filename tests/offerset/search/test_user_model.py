"""An index with a learned user model serves that model on every path."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import MODES, clustered, eventually, refusal, rows, running, succeed, users
from learned import made_up, write_catalog
from twin import Twin, UserModelTwin, unit

from index_builder import compact_index
from offerset import Coverage, Recommender

ITEMS = 9000
NUMBERS = np.arange(ITEMS)
VECTORS = unit(clustered(ITEMS)).astype("f4")
ARRAYS, HISTORY_VECTORS = made_up(VECTORS)
PRIOR, PRICE, SOLD_OUT = NUMBERS % 5 / 4, 1.0 + NUMBERS % 7, NUMBERS[7::50].tolist()
COLUMNS = {
    "id": NUMBERS,
    "embedding": VECTORS,
    "history_vector": HISTORY_VECTORS,
    "prior": PRIOR,
    "price": PRICE,
    "available": NUMBERS % 50 != 7,
}
MODEL = {"sigma": 0.1, "no_choice_utility": 1.1}
TWIN, USER_TWIN = Twin(VECTORS, **MODEL, prior=PRIOR), UserModelTwin(ARRAYS)
HISTORIES = [[5], [7, 3], *users(ITEMS, 6), list(range(0, 1500, 10))]


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    return write_catalog(tmp_path_factory.mktemp("learned") / "c.parquet", COLUMNS, ARRAYS, MODEL)


@pytest.fixture(scope="module", params=[1, 3], ids=["plain", "shards"])
def index(request, catalog):
    path = catalog.with_name(f"index-{request.param}")
    succeed("build", catalog, "--out", path, "--shards", request.param)
    return path


@pytest.fixture
def own(index, tmp_path):
    return shutil.copytree(index, tmp_path / "own")


def expected(history, weights=None, entries=None, excluded=()):
    """The twin's offer, and its conversion."""
    types = USER_TWIN.types(HISTORY_VECTORS[history] if entries is None else entries, weights)
    offer = TWIN.greedy(types[0], 10, types[1], [*history, *SOLD_OUT, *excluded])
    return offer, pytest.approx(TWIN.conversion(offer, *types), 1e-4)


def served(shop, history, **fields):
    offer = shop.recommend(history, **{"mode": "exact", **fields})
    return rows(offer), offer.conversion


@pytest.mark.parametrize("mode", MODES)
def test_offers_equal_the_twins(index, mode, instruction_set):
    shop, ratios = Recommender.open(index), []
    for history in HISTORIES:
        offer, types = shop.recommend(history, mode=mode), USER_TWIN.types(HISTORY_VECTORS[history])
        chances = TWIN.probabilities(rows(offer), *types)
        assert [item.probability for item in offer.items] == pytest.approx(chances, 1e-4)
        a = TWIN.attraction(types[0])[rows(offer)]
        because = (a * types[1] / (1 + a.sum(axis=0))).argmax(axis=1)
        assert [item.because for item in offer.items] == because.tolist()
        best, conversion = expected(history)
        assert mode != "exact" or rows(offer) == best
        ratios.append(offer.conversion / conversion.expected)
    assert np.mean(ratios) > 0.98
    assert shop.describe()["quality"]["mean"] >= 0.99
    assert shop.describe()["user_model"] == {"window": 100, "types": 4, "hidden_units": 6}


def test_order_counts_and_unknown_ids_take_no_place(index):
    shop, history = Recommender.open(index), HISTORIES[2]
    assert served(shop, history[::-1]) == expected(history[::-1]) != expected(history)
    assert served(shop, [*history[:-1], "nope", history[-1], "nope"]) == expected(history)
    assert shop.recommend(["nope"]).ids == shop.recommend([]).ids


def test_weights_replace_the_learned_ones(index):
    shop, history, weights = Recommender.open(index), HISTORIES[3], [5, 1, 1, 2, 1, 1, 3, 1]
    assert served(shop, history, weights=weights) == expected(history, weights)
    without = served(shop, [*history, 77], weights=[*weights, 0])
    assert without == expected(history, weights, excluded=[77])


def test_an_embedding_that_equals_an_items_counts_as_that_item(index):
    shop, history = Recommender.open(index), [*HISTORIES[4], SOLD_OUT[3]]
    assert served(shop, 3 * VECTORS[history]) == expected(history)
    mixed = [row if row % 2 else VECTORS[row].round(5).tolist() for row in history]
    assert served(shop, ["nope", *mixed]) == expected(history)
    outside = unit([VECTORS[1] + VECTORS[2]])[0]
    assert served(shop, [4, outside]) == expected([4], entries=[HISTORY_VECTORS[4], outside])


def test_rules_and_objectives(index):
    shop, history = Recommender.open(index), HISTORIES[5]
    dear = NUMBERS[PRICE > 2].tolist()
    assert served(shop, history, filter={"price": {"$lte": 2}}) == expected(history, excluded=dear)
    types, weights = USER_TWIN.types(HISTORY_VECTORS[history])
    earning = shop.recommend(history, objective="revenue")
    revenue = TWIN.probabilities(rows(earning), types, weights) @ PRICE[rows(earning)]
    assert shop.recommend(history).revenue < earning.revenue == pytest.approx(revenue, 1e-4)
    covering = shop.recommend(history, objective=Coverage(0.7), k=2, mode="exact")
    covered = (VECTORS[rows(covering)] @ types.T >= 0.7).any(axis=0) @ weights / weights.sum()
    assert 0 < sum(item.gain for item in covering.items) == pytest.approx(covered, 1e-5)
    assert covering.conversion == pytest.approx(
        TWIN.conversion(rows(covering), types, weights), 1e-4
    )


def test_a_history_vector_stays_with_its_embedding_through_changes(own):
    shop, outside = Recommender.open(own), unit([VECTORS[1] - VECTORS[2]])[0]
    shop.patch_item(10, price=99)
    shop.put_items([shop.get_item(20) | {"price": 3}])
    shop.put_items([{"id": 30, "embedding": outside}])
    wanted = expected([10, 30, 20], entries=[HISTORY_VECTORS[10], outside, HISTORY_VECTORS[20]])
    assert served(shop, [10, 30, 20]) == wanted
    assert compact_index(own) == 3
    assert served(Recommender.open(own), [10, 30, 20]) == wanted
    assert served(Recommender.open(own), [VECTORS[10], 30, 20]) == wanted


def test_a_batch(index, tmp_path):
    histories = pd.DataFrame({"user": list("ab"), "history": HISTORIES[2:4]})
    histories.to_parquet(tmp_path / "h.parquet")
    flags = ("--out", tmp_path / "o.parquet", "--mode", "exact", "--processes", 1)
    succeed("batch", index, tmp_path / "h.parquet", *flags)
    offers = pd.read_parquet(tmp_path / "o.parquet")
    assert offers["conversion"].tolist() == [expected(each)[1] for each in HISTORIES[2:4]]


def test_the_server_its_audit_and_its_page(index, tmp_path):
    history = HISTORIES[6]
    with running("serve", index, log=tmp_path / "log") as server:
        reply = server.post("/recommend", json={"history": history}).json()
        audit = eventually(lambda: (own := server.get("/index").json()["audit"])["samples"] and own)
        sets = server.post("/ui/compare", json={"history": history}).json()["sets"]
    assert audit["quality"] == pytest.approx(
        reply["conversion"] / expected(history)[1].expected, 1e-4
    )
    assert sets["offerset"]["conversion"] == pytest.approx(reply["conversion"])
    nearest = TWIN.greedy(VECTORS[history[-1:]], 10, None, [*history, *SOLD_OUT])
    listed = [int(item["id"]) for item in sets["last"]["items"]]
    assert len(set(listed) & set(nearest)) >= 9
    types = USER_TWIN.types(HISTORY_VECTORS[history])
    assert sets["last"]["conversion"] == pytest.approx(TWIN.conversion(listed, *types), 1e-4)


@pytest.mark.parametrize("shards", [1, 2])
def test_another_sigma_keeps_the_user_model_and_sets_the_level_for_it(catalog, tmp_path, shards):
    histories = users(ITEMS, 1000)
    pd.DataFrame({"history": histories}).to_parquet(tmp_path / "h.parquet")
    flags = ("--sigma", 0.2, "--shards", shards, "--histories", tmp_path / "h.parquet")
    succeed("build", catalog, "--out", tmp_path / "index", *flags)
    shop = Recommender.open(tmp_path / "index")
    assert "types for the latest 4 entries" in succeed("inspect", tmp_path / "index").stdout
    typical = np.median([shop.recommend(history).conversion for history in histories])
    assert typical == pytest.approx(0.05, rel=0.1)


def small(tmp_path, arrays=ARRAYS, **changed):
    columns = {name: column[:50] for name, column in COLUMNS.items()} | changed
    columns = {name: column for name, column in columns.items() if column is not None}
    return write_catalog(tmp_path / "c.parquet", columns, arrays, MODEL)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"history_vector": None}, "needs the column history_vector"),
        ({"history_vector": HISTORY_VECTORS[:50, :5]}, "24 finite numbers for item '0'"),
        ({"history_vector": np.where(NUMBERS[:50, None] == 9, np.nan, VECTORS[:50])}, "item '9'"),
        ({"embedding": VECTORS[:50, :5]}, "embeddings of 24 numbers, got 5"),
        ({"arrays": ARRAYS | {"blends": ARRAYS["blends"][:2]}}, "do not fit each other"),
        ({"arrays": ARRAYS | {"mix": ARRAYS["mix"] * np.nan}}, "not finite"),
        ({"arrays": {"mix": ARRAYS["mix"]}}, "metadata is damaged"),
    ],
)
def test_a_damaged_catalog_is_refused(tmp_path, changed, message):
    assert message in refusal("build", small(tmp_path, **changed), "--out", tmp_path / "index")


def test_an_item_without_a_history_vector_stands_for_itself(tmp_path):
    path = small(tmp_path, history_vector=[None, *HISTORY_VECTORS[1:50]])
    succeed("build", path, "--out", tmp_path / "index")
    offer = Recommender.open(tmp_path / "index").recommend([0, 1])
    types = USER_TWIN.types([VECTORS[0], HISTORY_VECTORS[1]])
    assert offer.conversion == pytest.approx(TWIN.conversion(rows(offer), *types), 1e-4)


def test_a_catalog_that_lost_its_metadata_is_built_with_a_warning(tmp_path):
    pd.read_parquet(small(tmp_path)).to_parquet(tmp_path / "edited.parquet")
    result = succeed("build", tmp_path / "edited.parquet", "--out", tmp_path / "index")
    assert "a tool has dropped that" in result.stderr
    index = json.loads(succeed("inspect", tmp_path / "index", "--json").stdout)
    assert (index["user_model"], list(index["attributes"])) == (None, ["price"])
