"""`offerset batch` on this machine."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import refusal, succeed, users

from offerset import Recommender


def batch(index, source, *flags):
    out = source.with_name("offers.parquet")
    result = succeed("batch", index, source, "--out", out, *flags)
    return pq.read_table(out).to_pylist(), result


@pytest.mark.parametrize("processes", [1, 2])
def test_every_user_gets_the_offer_of_a_request_in_order(shop_path, shop, tmp_path, processes):
    people = users(20_000, 100) * 90
    pq.write_table(pa.table({"user": range(9000), "history": people}), tmp_path / "h.parquet")
    flags = ("--k", 4, "--filter", '{"price": {"$lt": 9}}', "--max-per", "brand=1", "--pinned", 1)
    offers, result = batch(shop_path, tmp_path / "h.parquet", "--processes", processes, *flags)
    assert [row.pop("user") for row in offers] == list(range(9000))
    rules = {"k": 4, "filter": {"price": {"$lt": 9}}, "max_per": {"brand": 1}, "pinned": [1]}
    for row, history in zip(offers[-100:], people[-100:], strict=True):
        if 1 in history:
            continue
        offer = shop.recommend(history, **rules)
        assert row == {"ids": offer.ids, "conversion": offer.conversion, "error": None}
    assert ("9,000 users" in result.stdout, "9,000 users" in result.stderr) == (True, True)


ROWS = [("ann", [3, 50]), ("bob", None), ("cy", ["nope"]), (None, [3]), ("007", []), ("di", [1.5])]


@pytest.mark.parametrize("form", ["jsonl", "csv", "parquet"])
def test_a_bad_row_gives_an_error_in_its_row(shop_path, shop, tmp_path, form):
    path = tmp_path / f"histories.{form}"
    if form == "jsonl":
        path.write_text("\n".join(json.dumps({"user": u, "history": h}) for u, h in ROWS))
    elif form == "csv":
        path.write_text("User ID;History\nann;3|50\nbob;[3 ... 9]\ncy;nope\n;3\n007;\ndi;1.5\n")
    else:
        lists = [history and list(map(str, history)) for _, history in ROWS]
        pq.write_table(pa.table({"user": [user for user, _ in ROWS], "history": lists}), path)
    offers, result = batch(shop_path, path, "--strict", "--processes", 1)
    assert [row["user"] for row in offers] == [user for user, _ in ROWS]
    expected = [shop.recommend([3, 50]).ids, None, None, None, shop.recommend([]).ids, None]
    assert [row["ids"] for row in offers] == expected
    assert [row["error"] is None for row in offers] == [ids is not None for ids in expected]
    assert ("'nope'" in offers[2]["error"], "no user" in offers[3]["error"]) == (True, True)
    assert "4 of them with an error" in result.stdout


def test_a_mistake_for_all_rows_stops_it_and_keeps_the_old_file(shop_path, tmp_path):
    source, out = tmp_path / "h.csv", tmp_path / "offers.parquet"
    out.write_text("old")
    for text, flags, words in (
        ("user,history\na,3\n", ("--filter", '{"colour": 1}'), "no attribute 'colour'"),
        ("history,other\n3,4\n", (), "no user column"),
        ("user,history\n", (), "no rows"),
        ("user,name\na,Ann\n", (), "found no history column, and"),
    ):
        source.write_text(text)
        assert words in refusal("batch", shop_path, source, "--out", out, *flags)
    assert "this is the histories file" in refusal("batch", shop_path, source, "--out", source)
    assert out.read_text() == "old"


def test_a_column_adds_to_the_flags(shop_path, shop, tmp_path):
    first, second, *_ = shop.recommend([3], filter={"brand": "b1"}).ids
    columns = {
        "user": ["a", "b"],
        "history": [[3], [3]],
        "exclude": [[first], None],
        "k": [2, None],
    }
    columns |= {
        "filter": [{"brand": "b1"}, None],
        "max_per": [None, {"brand": 1}],
        "note": ["", ""],
    }
    pq.write_table(pa.table(columns), tmp_path / "h.parquet")
    dear = {"price": {"$gt": 2}}
    flags = ("--exclude", second, "--filter", json.dumps(dear), "--attributes", "brand")
    offers, result = batch(shop_path, tmp_path / "h.parquet", "--processes", 1, *flags)
    assert [row["ids"] for row in offers] == [
        shop.recommend([3], exclude=[first, second], k=2, filter=dear | {"brand": "b1"}).ids,
        shop.recommend([3], exclude=[second], filter=dear, max_per={"brand": 1}).ids,
    ]
    assert json.loads(offers[0]["attributes"]) == [{"brand": "b1"}] * 2
    assert "are not used: note" in result.stderr


def test_stored_users_from_a_list_or_all_of_them(tiny_path, tmp_path):
    shop, out = Recommender.open(tiny_path, events=True), tmp_path / "offers.parquet"
    shop.add_events([{"user": "ann", "item": "a"}, {"user": 7, "item": "c"}])
    (tmp_path / "users.csv").write_text("customer_id\nann\nnew\n")
    for source, users_ in (([tmp_path / "users.csv"], ["ann", "new"]), ([], ["7", "ann"])):
        succeed("batch", tiny_path, *source, "--out", out, "--processes", 1)
        found = {row["user"]: row["ids"] for row in pq.read_table(out).to_pylist()}
        assert found == {user: shop.recommend(user=user).ids for user in users_}
