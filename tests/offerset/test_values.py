"""A value means the same in a build, a put, a patch and a filter."""

import json
import pickle
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import everything

from index_builder import build_index, compact_index
from index_builder._reading import Reader, read_catalog
from offerset import InputError, Recommender

VECTORS = np.random.default_rng(0).standard_normal((4, 3))
PRICES = [19.99, np.float32(19.99), Decimal("19.99"), "19.99 USD"]


def passing(shop, **conditions):
    return "".join(sorted(shop.recommend([], filter=conditions).ids))


@pytest.mark.parametrize(
    "column",
    [
        PRICES,
        np.full(4, 19.99, np.float32),
        pa.array([Decimal("19.99")] * 4),
        pd.Series([19.99] * 4, dtype="Float32"),
        pl.Series([Decimal("19.99")] * 4),
        pd.Series(["19.99 USD"] * 4),
    ],
    ids=lambda column: type(column).__name__,
)
def test_a_price_is_what_was_written(make, column):
    shop = make(VECTORS, price=column)
    for price in PRICES:
        shop.put_items([{"id": 4, "embedding": VECTORS[0], "price": price}])
        assert shop.patch_item(0, price=price)["price"] == 19.99
        assert passing(shop, price={"$gte": price, "$lte": price}) == "01234"


COLUMNS = {
    "Polars lists": (pl.Series([["a"], ["b", "c"], [], None]), [["a"], ["b", "c"], [], None]),
    "Polars categories": (
        pl.Series(["a", "b", "a", None], dtype=pl.Categorical),
        ["a", "b", "a", None],
    ),
    "Polars integers": (pl.Series([2**60 + 1, 2, 3, None]), [2**60 + 1, 2, 3, None]),
    "pandas integers": (pd.Series([2**60 + 1, 2, 3, None], dtype="Int64"), [2**60 + 1, 2, 3, None]),
    "pandas categories": (pd.Categorical(["a", "b", "a", None]), ["a", "b", "a", None]),
    "pandas objects": (
        pd.Series(["a", np.nan, pd.NA, None], dtype=object),
        ["a", None, None, None],
    ),
    "pandas floats": (pd.Series([0.5, np.nan, 1, 2], [3, 2, 1, 0]), [0.5, None, 1, 2]),
    "pandas index": (pd.Index([1, 2, 3, 4]), [1, 2, 3, 4]),
    "masked": (np.ma.array([1, 2, 3, 4], mask=[0, 1, 0, 0]), [1, None, 3, 4]),
    "half floats": (np.full(4, 0.1, np.float16), [0.1] * 4),
    "mixed with lists": (["a", ["b", 1], None, (2,)], [["a"], ["b", "1"], None, ["2"]]),
    "a matrix": (np.arange(8).reshape(4, 2), [["0", "1"], ["2", "3"], ["4", "5"], ["6", "7"]]),
}


@pytest.mark.parametrize("form", COLUMNS)
def test_columns_of_other_libraries(make, form):
    column, expected = COLUMNS[form]
    found = everything(make(VECTORS, attributes={"x": column}))
    assert [found[str(row)]["x"] for row in range(4)] == expected


def test_whole_frames_and_their_embeddings(make):
    frame = pl.DataFrame({"embedding": VECTORS.tolist(), "brand": list("abcd")})
    shop = make(frame["embedding"], ids=frame["brand"], attributes=frame.select("brand"))
    assert shop.get_item("b")["attributes"] == {"brand": "b"}
    assert shop.recommend([pd.Series(VECTORS[1])], include_history=True).ids[0] == "b"


@pytest.mark.parametrize(
    "column", [pd.to_timedelta([1, 2, 3, 4], "D"), [{"a": 1}] * 4, [1, "a", 2, 3]]
)
def test_a_column_without_a_kind_is_refused_by_name(make, column):
    with pytest.raises(InputError, match=r"^odd: expected"):
        make(VECTORS, attributes={"odd": column})


def test_lists_of_integers(make):
    shop = make(VECTORS, attributes={"groups": [[n, 10] for n in range(4)]})
    shop.patch_item(0, attributes={"groups": np.array([3, 7])})
    shop.patch_item(1, attributes={"groups": 7})
    assert [passing(shop, groups=value) for value in (3, "3", 7, np.int8(10))] == [
        "03",
        "03",
        "01",
        "23",
    ]


def test_missing_values_and_large_ids_in_a_patch(make):
    shop = make(VECTORS, attributes={"brand": list("abcd")})
    item = shop.patch_item(0, attributes={"brand": np.nan, "seller": 2**60 + 1})
    assert item["attributes"] == {"brand": None, "seller": 2**60 + 1}


@pytest.mark.parametrize("has_instants", [True, False], ids=["format 3", "as format 2"])
@pytest.mark.parametrize(
    "column",
    [
        np.datetime64("2026-01-01T12", "ns") + np.array([3, 0, 2, 1], "m8[D]"),
        [datetime(2026, 1, day, 12, tzinfo=UTC) for day in (4, 1, 3, 2)],
        [
            "2026-01-04T12:00:00Z",
            "2026-01-01 07:00:00 -0500",
            "2026-01-03T13:00+01:00",
            "2026-01-02 12:00",
        ],
    ],
    ids=["NumPy", "Python", "text"],
)
def test_times_compare_as_times(tmp_path, column, has_instants, monkeypatch):
    if not has_instants:
        monkeypatch.setattr("index_builder._building.attributes.look_like_times", lambda _: False)
    build_index(VECTORS, tmp_path, attributes={"added": column, "name": list("abcd")})
    shop = Recommender.open(tmp_path)
    assert bool(list(tmp_path.rglob("*.instants.bin"))) == has_instants
    for _ in range(2):
        assert passing(shop, added={"$gte": "2026-01-03"}) == "02"
        assert passing(shop, added={"$gt": date(2026, 1, 2), "$lt": "2026-01-03T12:00:00"}) == "3"
        assert (
            passing(
                shop, added={"$in": ["2026-01-01T13:00:00+01:00", np.datetime64("2026-01-02T12")]}
            )
            == "13"
        )
        assert passing(shop, added=shop.get_item(2)["attributes"]["added"]) == "2"
        assert passing(shop, added={"$ne": "2026-01-04T12:00:00"}) == "123"
        shop.patch_item(3, attributes={"added": pd.Timestamp("2026-01-02 13:00+01:00")})
    shop.patch_item(1, attributes={"added": "2027-05-05", "sold": date(2020, 1, 1)})
    for _ in range(2):
        assert (
            passing(shop, added={"$gt": "2026-12-31"})
            == passing(shop, sold={"$lt": "2021-01-01"})
            == "1"
        )
        compact_index(tmp_path)
        shop.refresh()
    with pytest.raises(InputError, match="a date or time"):
        passing(shop, added={"$gt": "yesterday"})
    with pytest.raises(InputError, match="compares numbers and times"):
        passing(shop, name={"$gt": "2026-01-01"})


def test_items_as_get_item_returns_them_build_again(make, tmp_path):
    columns = {
        "brand": list("abcd"),
        "tags": [["x"], [], ["y", "z"], None],
        "size": [1.5, None, 2, 3],
    }
    shop = make(
        VECTORS,
        attributes=columns,
        price=[1, 2, None, 4],
        prior=[0, 1, 2, 3],
        available=[1, 1, 0, 1],
    )
    items = [shop.get_item(n) for n in range(4)]
    (tmp_path / "items").write_text("\n".join(map(json.dumps, items)))
    own = read_catalog(tmp_path / "items", Reader(print))
    again = make(
        own.vectors,
        ids=own.ids,
        prior=own.prior,
        available=own.available,
        attributes=own.attributes,
    )
    assert [again.get_item(n) for n in range(4)] == items


def test_pickles(shop, sharded_path):
    for each in (shop, Recommender.open(sharded_path)):
        for history in ([3, 50], []):
            offer = each.recommend(history, explain=True)
            copy = pickle.loads(pickle.dumps(offer))
            assert (copy.to_dict(), copy.items, copy.revenue) == (
                offer.to_dict(),
                offer.items,
                offer.revenue,
            )
        assert pickle.loads(pickle.dumps(each)).recommend([3]).ids == each.recommend([3]).ids


@pytest.mark.parametrize("form", ["%Y/%m/%d", "%d.%m.%Y %H:%M", "%d-%b-%Y", "%B %d, %Y"])
def test_dates_that_read_one_way_compare_as_dates(tmp_path, form):
    days = [f"{day:{form}}" for day in (date(2025, 12, 31), date(2026, 1, 2), date(2026, 2, 1))]
    build_index(VECTORS, tmp_path, attributes={"added": [*days, None]})
    shop = Recommender.open(tmp_path)
    assert passing(shop, added={"$gte": "2026-01-01", "$lt": "2026-02-01"}) == "1"
    assert passing(shop, added=days[2]) == "2"
