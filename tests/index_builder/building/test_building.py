"""build_index: its inputs, its cells and its plan."""

import json
import os

import numpy as np
import pandas as pd
import pytest
from helpers import MODES, clustered, generation, rows, users

from index_builder import build_index
from offerset import InputError, QualityWarning, Recommender


def test_every_form_of_array_gives_the_same_index(make):
    vectors = clustered(300, 8).astype(np.float16).astype(np.float32)
    frozen = vectors.copy()
    frozen.flags.writeable = False
    expected = make(vectors).recommend([1, 2])
    for form in (
        vectors.astype(np.float64),
        vectors.astype(np.float16),
        vectors.astype(">f4"),
        np.asfortranarray(vectors),
        np.repeat(vectors, 2, axis=1)[:, ::2],
        frozen,
        pd.DataFrame(vectors),
        pd.Series(list(vectors)),
        vectors.tolist(),
        vectors * np.float32(1e-20),
        vectors * np.float32(1e30),
    ):
        offer = make(form).recommend([1, 2])
        assert (offer.ids, offer.conversion) == (
            expected.ids,
            pytest.approx(expected.conversion, 1e-5),
        )


@pytest.mark.parametrize(
    ("vector", "words"),
    [([0, 0], "all zeros"), ([np.nan, 1], "NaN"), ([np.inf, 1], "infinity"), ([1, 2, 3], "has 3")],
)
def test_an_invalid_vector_is_refused_or_skipped(make, vector, words):
    vectors, ids = [[1, 0], vector, [1, 1]], ["a", "b", "c"]
    with pytest.raises(InputError, match=rf"'b' \(row 1.*{words}.*--skip-invalid"):
        make(vectors, ids=ids)
    shop = make(vectors, ids=ids, skip_invalid=True, attributes={"n": [0, 1, 2]})
    assert [(item.id, item.attributes["n"]) for item in shop.recommend([]).items] == [
        ("a", 0),
        ("c", 2),
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ids": [7, "8", "7"]}, "'7' occurs twice, in rows 0 and 2"),
        ({"ids": ["a", "b"]}, "ids: expected 3 values"),
        ({"ids": ["a", "", "b"]}, "row 1 .* has no id"),
        ({"ids": np.array([0.5, 1, 2])}, "text or integers"),
        ({"prior": [0, np.inf, 0]}, "prior: .* item '1'"),
        ({"price": [1, -1, 0]}, "price: expected 0 or more"),
        ({"attributes": {"x": [{"a": 1}] * 3}}, "x: expected text"),
        ({"sigma": 0}, "sigma: expected greater"),
        ({"sigma": 0.001, "no_choice_utility": 0}, "no_choice_utility: expected at least 0.7"),
        ({"target_quality": 1.5}, "target_quality"),
        ({"histories": [["x"]]}, "none of their ids"),
    ],
)
def test_a_bad_argument_is_named(make, options, words):
    with pytest.raises(InputError, match=words):
        make(np.eye(3), **options)


@pytest.mark.parametrize(
    ("vectors", "words"),
    [
        ([], "no items"),
        (np.ones((0, 4)), "no items"),
        (np.ones((3, 1)), "2 to"),
        (np.ones(3), "row"),
    ],
)
def test_a_catalog_of_the_wrong_shape(make, vectors, words):
    with pytest.raises(InputError, match=words):
        make(vectors)


@pytest.mark.parametrize("count", [1, 2, 9])
def test_tiny_catalogs(make, count):
    shop = make(clustered(count, 4), no_choice_utility=None)
    for mode in MODES:
        assert sorted(rows(shop.recommend([[1, 2, 3, 4]], mode=mode))) == list(range(count))


def test_a_catalog_with_nothing_available(make):
    shop = make(np.eye(3), available=[False] * 3, no_choice_utility=None)
    assert [shop.recommend([0], mode=mode).ids for mode in MODES] == [[]] * 4


def test_identical_vectors(make):
    shop = make(np.ones((10_000, 8)))
    assert shop.recommend([0], mode="exact").ids == [str(row) for row in range(1, 11)]
    offer = shop.recommend([0])
    assert (len(set(offer.ids)), offer.ids) == (10, shop.recommend([0]).ids)
    assert offer.candidates < 3000


def test_ids_come_back_as_typed(make):
    ids = ["007", 7, 9007199254740992, 9007199254740993, "NA", "null", "1e5", "a/b", "Müller"]
    shop = make(clustered(9, 4), ids=ids)
    assert shop.recommend([]).ids == [str(id_) for id_ in ids]
    assert shop.recommend(["7", 9007199254740993]).ids.count("007") == 1


def test_attributes_keep_their_types(make):
    columns = {
        "text": ["é", None, ""],
        "integer": [2**62 + 1, None, -1],
        "number": [0.5, None, 1e300],
        "boolean": [True, None, False],
        "../list": [["a", "b"], None, []],
        "nothing": [None] * 3,
    }
    items = make(np.eye(3), attributes=columns).recommend([]).items
    found = {name: [item.attributes[name] for item in items] for name in columns}
    assert json.dumps(found) == json.dumps(columns)


def test_the_seed_fixes_every_byte_on_any_number_of_cores(make):
    vectors, cores = clustered(40_000, 8), os.sched_getaffinity(0)
    first = make(vectors, seed=5).describe()["version"]
    os.sched_setaffinity(0, [min(cores)])
    try:
        assert make(vectors, seed=5).describe()["version"] == first
    finally:
        os.sched_setaffinity(0, cores)
    assert make(vectors, seed=6).describe()["version"] != first


def test_cells_hold_prior_weighted_subsamples(tmp_path):
    prior = np.log(1 / np.arange(1, 20_001))
    build_index(clustered(20_000, 8), tmp_path, prior=prior, levels=4, repetitions=3)
    folder = generation(tmp_path)
    levels = json.loads((folder / "manifest.json").read_text())["levels"]
    assert [len(level["cells"]) for level in levels] == [3] * 5
    stored_prior = np.fromfile(folder / "codes.bin", "f4").reshape(20_000, -1)[:, -1]
    for r, (level, size) in enumerate(zip(levels, np.geomspace(20_000, 2000, 5), strict=True), 1):
        chance = np.minimum(1, np.exp((level["log_rate"] or np.inf) + stored_prior))
        assert chance.sum() == pytest.approx(size, 1e-3)
        entries = [np.fromfile(folder / f"cell-{r}-{j}.rows.bin", "u4") for j in (1, 2)]
        samples = [np.unique(each % 2**15) for each in entries]  # less their tags
        assert set(np.flatnonzero(chance == 1)) <= set(samples[0])
        assert len(samples[0]) == pytest.approx(size, 0.06)
        assert np.array_equal(*samples) == (r == 1)


def test_a_higher_target_reads_more(make):
    vectors = np.random.default_rng(0).standard_normal((8000, 32))
    low, high = (
        make(vectors, target_quality=t).describe()["outside_quality"] for t in (0.8, 0.995)
    )
    assert low["mean"] < 0.995 <= high["mean"]
    assert low["mean_candidates"] < high["mean_candidates"]


def test_a_missed_target_warns_and_still_publishes(make):
    with pytest.warns(QualityWarning, match="below the target of 0.99.*max_candidates"):
        shop = make(np.random.default_rng(0).standard_normal((8000, 32)), max_candidates=100)
    assert shop.describe()["quality"]["mean"] < 0.99


def test_real_histories_are_split_between_planning_and_measuring(make):
    quality = make(clustered(3000), histories=users(3000, 500)).describe()["quality"]
    assert (quality["users_from"], quality["users"]) == ("histories", 200)


@pytest.mark.parametrize("sigma", [0.01, 1])
def test_the_default_utility_converts_at_5_percent(tmp_path, sigma):
    histories = users(3000, 300)
    build_index(clustered(3000), tmp_path, sigma=sigma, histories=histories)
    shop = Recommender.open(tmp_path)
    assert 0.03 < np.median([shop.recommend(user).conversion for user in histories]) < 0.07
