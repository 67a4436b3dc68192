"""Logs in the shapes that shops' tools export."""

import gzip
import os
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from files import by_user

from index_builder._files import source
from index_builder._training import Sequences
from offerset import InputError

NESTED = [
    {"user_id": None, "user_pseudo_id": "1.2", "items": [{"item_id": "a"}, {"item_id": "b"}]},
    {"user_id": "ann", "user_pseudo_id": "3.4", "items": [{"item_id": "b", "price": 1.5}]},
    {
        "user_id": None,
        "user_pseudo_id": "3.4",
        "items": [{"item_id": x} for x in ("c", "(not set)", "d")],
    },
    {"user_id": None, "user_pseudo_id": "5.6", "items": []},
]
LOGS = {
    "a line for each user": "1 a b\n2 b c d\n",
    "with tabs and commas": "u1\ta,b\nu2\tb,c,d\n",
    "lists in Parquet": pa.table({"user": [1, 2], "item_id": [["a", "b"], ["b", "c", "d"]]}),
    "lists in text": "user,items\n1,a b\n2,b c d\n",
    "written lists": 'user,sku\n1,"[""a"", ""b""]"\n2,"[\'b\', \'c\', \'d\']"\n',
    "keyed by user": '{"u1": ["a", "b"], "u2": ["b", "c", "d"]}',
    "nested JSON": NESTED,
    "nested Parquet": pa.Table.from_pylist(NESTED),
    "a line's number": "Order Number,Customer ID,Item #,Item Name\n"
    "7,1,1,a\n7,1,2,b\n8,2,1,b\n8,2,2,c\n8,2,3,d",
    "placeholders": "user,sku\nx1,a\nNULL,z\nx1,b\nx2,b\n\\N,z\nx2,null\nx2,c\nguest,z\nx2,d",
    "returns": "user,sku,Quantity\n1,a,1\n1,b,2\n1,z,-1\n2,b,1\n2,c,1\n2,z,(3)\n2,d,1",
    "refund events": "user,sku,event\n1,a,view\n1,b,buy\n1,z,Refund\n2,b,view\n2,c,view\n2,d,buy",
    "guests by order": "order_id,user,sku\n7,,a\n7,,b\n8,ann,b\n8,,c\n9,ann,d",
    "Shopify's orders": "Name,Email,Financial Status,Lineitem name,Lineitem sku\n"
    "#1,,paid,A,a\n#1,,,B,b\n"
    "#2,x@y,paid,B,b\n#2,x@y,,C,c\n#3,x@y,voided,Z,z\n#3,x@y,,Z,z\n#4,x@y,paid,D,d",
}


@pytest.mark.parametrize("form", LOGS)
def test_each_shape_of_log(files, form):
    assert files.log(LOGS[form]) == ["a b", "b c d"]


def test_a_long_line_after_many_short_ones(files):
    lines = [f"{user} 1 2 3" for user in range(2500)] + ["2500 " + "4 " * 20_000]
    log = files.read(files.write("\n".join(lines)))
    assert (len(log.users), log.users.max()) == (27_500, 2500)


def test_every_role_is_reported(files):
    files.log("user,sku,born\n1,a,x\n")
    assert files.said(
        "user column user, item column sku, no time column (file order is used), no event"
    )
    files.log("user,sku,birth_date\n1,a,1990-01-01\n")
    assert files.said("birth_date may hold times")
    with pytest.raises(InputError, match=r"seen and sent could each .* --time-column"):
        files.log("user,sku,seen,sent\n1,a,2024-01-01,2024-01-02\n")
    with pytest.raises(InputError, match=r"number the lines .* --item-column"):
        files.log("user,Item #\n1,1\n1,2\n2,1\n2,2\n")


def test_an_outsized_user_or_item(files):
    usual = [f"{n // 3},{n + 1},s{n % 9}" for n in range(12) for _ in range(2)]
    guests = [f"{100 + n // 2},0,s{n % 9}" for n in range(12)]
    assert len(files.log("\n".join(["order_id,user,sku", *usual, *guests]))) == 12 + 6
    assert files.said("the user 0 has 33%")
    files.log("\n".join(["order_id,user,sku", *usual, *[f"1,{n},POST" for n in range(1, 13)]]))
    assert files.said("warning: the item 'POST' has 33%")
    files.notes.clear()
    files.log("\n".join(["order_id,user,sku", *usual]))
    assert not files.said("warning")


def test_event_weights(files):
    path = files.write("user,sku,event_type\n1,a,view\n1,b,view\n1,a,Purchase\n1,c,cart\n2,b,view")
    log = files.read(path, weights={"view": 1, "purchase": 4})
    assert (by_user(log), log.weights.tolist()) == (["a b a", "b"], [1, 1, 4, 1])
    assert files.said("skipped 1 events of other kinds")
    sequences = Sequences.of(log, np.random.default_rng(0))
    assert sequences.weights.tolist() == [2, 0.5, 0.5]
    assert np.exp(sequences.popularity()) == pytest.approx([2.5, 1.5])
    with pytest.raises(InputError, match=r"names buy, and event_type has view \(3\)"):
        files.read(path, weights={"buy": 1})
    with pytest.raises(InputError, match="--event-column"):
        files.log("user,sku\n1,a", weights={"buy": 1})


def test_parts(files):
    files.write(pa.table({"user": [1, 1], "sku": ["a", "b"]}), "out/day=2024-01-02/part-9")
    files.write(pa.table({"sku": ["b", "c", "d"], "user": ["2"] * 3}), "out/day=2024-01-03/part-10")
    files.write("done", "out/_SUCCESS")
    log = files.read(files.folder / "out")
    assert by_user(log) == ["a b", "b c d"]
    assert np.ptp(log.times) == 86_400
    first = files.write("user,sku\n1,a\n1,b\n", "x-9.csv")
    second = files.write(gzip.compress(b"2,b\n2,c\n2,d\n"), "x-10.csv")
    for paths in (files.folder / "x-*.csv", [first, second]):
        assert by_user(files.read(paths)) == ["a b", "b c d"]
    with pytest.raises(InputError, match="does not go with"):
        files.read([first, files.write("id,title\na,b\n", "items.csv")])
    with pytest.raises(InputError, match="No such file"):
        files.read(files.folder / "none-*.csv")


def test_sheets(files):
    book = openpyxl.Workbook()
    for name, items in (("shown", "ab"), ("hidden", "xyz")):
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in [("user", "sku"), *[(1, item) for item in items]]:
            sheet.append(row)
    book.save(path := files.folder / "log.xlsx")
    assert by_user(files.read(path)) == ["a b"]
    assert by_user(files.read(path, sheet="Hidden")) == ["x y z"]
    with pytest.raises(InputError, match=r"--sheet other matches no sheet.*shown"):
        files.read(path, sheet="other")


@pytest.mark.parametrize(("place", "value", "words"), [(8, 1, "encrypted"), (10, 9, "Deflate64")])
def test_archives_that_cannot_be_unpacked(files, place, value, words):
    with zipfile.ZipFile(path := files.folder / "log.zip", "w") as archive:
        archive.writestr("log.csv", "user,sku\n1,a\n")
    data = bytearray(path.read_bytes())
    data[data.index(b"PK\1\2") + place] = value
    with pytest.raises(InputError, match=words):
        files.log(bytes(data))


def test_limits_are_named_and_nothing_is_left(files, monkeypatch):
    monkeypatch.setattr(source, "_ANY_SIZE", 10**6)
    monkeypatch.setattr("tempfile.tempdir", str(scratch := files.folder / "scratch"))
    scratch.mkdir()
    for content, words in [
        ("user,sku\n1," + "a" * 17_000_000, "line 2 is longer than the limit of 16,000,000"),
        (
            'user,sku\n1,"' + "aaaaaaaaa\n" * 1_700_000 + '"\n2,b',
            "limit of 16,000,000 bytes for a row",
        ),
        ("1," * 20_000 + "\n" + "1," * 20_000, "limit of 10,000 columns"),
        (gzip.compress(b"user,sku\n" + b"1,a\n" * 2_000_000), "100 times its size"),
    ]:
        with pytest.raises(InputError, match=words):
            files.log(content)
        assert not os.listdir(scratch)  # noqa: PTH208


@pytest.mark.parametrize("other", ["1.0E+00", "#DIV/0!", "about 2"])
def test_a_return_is_skipped_whatever_the_other_quantities_look_like(files, other):
    log = files.log(f"user,sku,quantity\nu,a,{other}\nu,b,-1.0E+00\nu,c,1\n")
    assert log == ["a c"]


def test_a_log_of_many_pieces_keeps_its_order_and_its_ids(files):
    """It is parsed on several threads, and its ids outgrow the table that numbers them."""
    rng = np.random.default_rng(0)
    who, what = rng.integers(50_000, size=600_000), rng.integers(200_000, size=600_000)
    lines = [f"u{user},i{item},{'x' * 50}" for user, item in zip(who, what, strict=True)]
    log = files.read(files.write("\n".join(["user,sku,note", *lines])))
    assert log.item_ids.take(log.items).to_pylist() == [f"i{item}" for item in what]
    assert np.array_equal(log.users, pd.factorize(who)[0])
