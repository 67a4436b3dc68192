"""An index stored in each released format opens whole. Never build these fixtures again."""

import shutil

import numpy as np
import pytest
from helpers import FIXTURES, MODES, everything
from learned import made_up
from twin import Twin, UserModelTwin, unit

from index_builder import compact_index, rollback_index
from offerset import Recommender

# What every fixture was built from. RandomState's stream is frozen across NumPy versions.
ROWS = range(300)
VECTORS = np.random.RandomState(0).standard_normal((len(ROWS), 5))
IDS = [f"é{row}" for row in ROWS]
PRIOR = [row % 4 / 4 for row in ROWS]
AVAILABLE = [row % 10 != 9 for row in ROWS]
COLUMNS = {
    "title": [f"Item {row}" for row in ROWS],
    "year": [None if row % 7 == 0 else 1990 + row % 30 for row in ROWS],
    "new": [row % 3 == 0 for row in ROWS],
    "tags": [None if row % 5 == 0 else ["a", "b"][: row % 3] for row in ROWS],
    "price": [1.5 + row % 11 for row in ROWS],
}


@pytest.fixture(params=["1", "2", "2-shards", "3-cells"])
def stored(request):
    shop = Recommender.open(FIXTURES / f"format-{request.param}")
    assert shop.describe()["format"] >= int(request.param[0])
    return shop


def test_the_log_reaches_back_to_the_build(tmp_path):
    """Format 2 was built from other items, and brought to these by changes and two compactions."""
    index = shutil.copytree(FIXTURES / "format-2", tmp_path / "index")
    before = list(map(Recommender.open(index).get_item, IDS))
    assert Recommender.open(index).describe()["pending_changes"] == 23
    rollback_index(index)
    assert list(map(Recommender.open(index).get_item, IDS)) == before


def test_format_1_takes_changes_and_compacts(tmp_path):
    index = shutil.copytree(FIXTURES / "format-1", tmp_path / "index")
    expected = everything(Recommender.open(index))
    Recommender.open(index).delete_item(IDS[0])
    del expected[IDS[0]]
    assert compact_index(index) == 1
    assert everything(Recommender.open(index)) == expected


def test_format_3_serves_its_user_model():
    """It was built from the same items, with `made_up`'s model."""
    shop, history = Recommender.open(FIXTURES / "format-3"), [3, 9, 200, 41, 42]
    arrays, history_vectors = made_up(unit(VECTORS))
    types = UserModelTwin(arrays).types(history_vectors[history])
    barred = [*history, *range(9, 300, 10)]
    expected = Twin(VECTORS, 0.2, 1.5, PRIOR).greedy(types[0], 10, types[1], barred)
    for entries in ([IDS[row] for row in history], VECTORS[history]):
        assert shop.recommend(entries).ids == [IDS[row] for row in expected]
    test_every_item_is_there(shop)


def test_every_item_is_there(stored):
    found = {item.id: item.attributes for item in stored.recommend([], k=999).items}
    columns = COLUMNS.items()
    assert found == {IDS[r]: {name: c[r] for name, c in columns} for r in ROWS if AVAILABLE[r]}
    assert stored.recommend(IDS, include_history=True).unknown_ids == []
    last = len(stored.describe()["plan"]["levels"][0]["items"]) - 1
    assert all(id_ in stored.sample(id_, last) for id_ in found)


@pytest.mark.parametrize("mode", MODES)
def test_offers_equal_the_twins(stored, mode):
    twin, history = Twin(VECTORS, 0.2, 1.5, PRIOR), [3, 9, 200]
    barred = [row for row in ROWS if row in history or not AVAILABLE[row] or row % 3]
    expected = twin.greedy(VECTORS[history], 5, None, barred)
    offer = stored.recommend([IDS[row] for row in history], k=5, filter={"new": True}, mode=mode)
    assert offer.ids == [IDS[row] for row in expected]
    assert offer.revenue == pytest.approx(
        twin.revenue(expected, VECTORS[history], COLUMNS["price"]), 1e-5
    )
    best = twin.greedy(VECTORS[history], 1, None, [3, 200, *range(9, 300, 10)])
    assert stored.recommend([IDS[row] for row in history], k=1, mode=mode).ids == [IDS[best[0]]]


def test_lss_reads_the_cells_of_an_index_that_has_no_plan_for_it():
    shop = Recommender.open(FIXTURES / "format-1")
    offer = shop.recommend(IDS[:3], k=3, mode="lss", explain=True)
    assert list(offer.explain) == ["level 1", "level 2", "level 3"]
    assert offer.ids == shop.recommend(IDS[:3], k=3, mode="exact").ids
    assert shop.describe()["lss_quality"] is None
