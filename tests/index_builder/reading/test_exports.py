"""Logs and item tables in the shapes that shops' tools export."""

import gzip
import json
import os
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import refusal, succeed

from index_builder._files import source
from index_builder._reading import LogColumns, Reader, read_catalog, read_items, read_log
from index_builder._training import Sequences
from offerset import InputError, Recommender


class Files:
    def __init__(self, folder):
        self.folder, self.notes = folder, []

    def write(self, content, name="file"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, list):
            content = "\n".join(map(json.dumps, content))
        if isinstance(content, pa.Table):
            pq.write_table(content, path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def reader(self, sheet=None, **columns):
        flags = {"--" + name.replace("_", "-"): column for name, column in columns.items()}
        return Reader(self.notes.append, sheet=sheet, columns=flags)

    def said(self, words):
        return any(words in note for note in self.notes)

    def read(self, paths, sheet=None, **columns):
        return read_log(paths, LogColumns(**columns), self.reader(sheet))

    def log(self, content, **columns):
        """Each user's items, in the order of the file."""
        return by_user(self.read(self.write(content), **columns))

    def items(self, content, ids="a b c", log_column="item", **flags):
        ids = pa.array(ids.split(), pa.large_string())
        found = read_items(self.write(content), ids, log_column, self.reader(**flags))
        return {n: c.to_pylist() for n, c in (found.special | found.attributes).items()}

    def catalog(self, content, **flags):
        return read_catalog(self.write(content), self.reader(**flags))


def by_user(log):
    items = np.array(log.item_ids.take(log.items).to_pylist())
    return [" ".join(items[log.users == user]) for user in range(log.users.max() + 1)]


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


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


def test_an_item_table_never_gives_ids_or_vectors(files):
    table = 'ID,sku,embedding\n7,a,"[1, 2]"\n8,b,"[2, 1]"'
    assert files.items(table) == {"table_ID": [7, 8, None]}
    assert files.said("--embeddings")


def test_the_key_is_the_column_that_matches(files):
    table = "id,product_id,title\n1,2,two\n2,1,one"
    assert files.items(table, "1 2", "product_id")["title"] == ["one", "two"]
    assert files.items(table, "1 2", item_key="id")["title"] == ["two", "one"]
    assert files.items("id,Artikel,title\n1,b,B\n2,a,A")["title"] == ["A", "B", None]
    assert files.items('{"a": [1, 2], "b": [3]}') == {"values": [[1, 2], [3], None]}
    assert files.items('{"a": {"brand": "X"}, "c": {"brand": "Y"}}') == {"brand": ["X", None, "Y"]}


def test_variants_take_from_their_product(files):
    shopify = (
        "Handle,Title,Body (HTML),Vendor,Variant SKU,Variant Price,"
        "Variant Compare At Price,Status\n"
        'x,Hat,"<p>a b c</p>\n<p>d e</p>",Acme,a,10.00,20.00,active\nx,,,,b,11.00,,\nx,,,,,,,\n'
        "y,Cap,,Birch,c,12.00,,archived\n"
    )
    woo = (
        "ID,SKU,Name,Brand,Published,In stock?,Sale price,Regular price,Parent\n"
        "1,x,Hat,Acme,1,1,,,\n2,a,,,1,1,5,10,x\n3,b,,,1,backorder,,11,id:1\n4,c,Cap,Birch,1,0,,12,"
    )
    products = [
        {
            "Vendor": "Acme",
            "variants": [{"sku": "a", "price": "10.00"}, {"sku": "b", "price": "11.00"}],
            "status": "active",
        },
        {"Vendor": "Birch", "variants": [{"sku": "c", "price": "12.00"}], "status": "draft"},
    ]
    for table, brand in (
        (shopify, "Vendor"),
        (woo, "Brand"),
        (json.dumps({"products": products}), "Vendor"),
    ):
        found = files.items(table)
        assert found[brand] == ["Acme", "Acme", "Birch"]
        assert (found["price"], found["available"]) == ([10, 11, 12], [True, True, False])
    assert files.items(shopify)["Variant Compare At Price"] == [20, None, None]


def test_prices_and_availability(files):
    feed = (
        "id\tavailability\tprice\na\tin stock\t15.00 USD\nb\tout_of_stock\t\n"
        "c\tpreorder\t5.00 USD - 9.00 USD"
    )
    found = files.items(feed)
    assert (found["price"], found["available"]) == ([15, None, 5], [True, False, True])
    assert "available" not in files.items(feed, available_column="none")
    assert files.items("id,left\na,3\nb,0", available_column="left")["available"] == [
        True,
        False,
        None,
    ]
    assert files.items([{"asin": "a", "price": "$9.50"}, {"asin": "b", "price": ""}])["price"] == [
        9.5,
        None,
        None,
    ]
    files.items("id,status\na,new")
    assert files.said("no price column, no availability column")
    with pytest.raises(InputError, match="--price-column"):
        files.items("id,unit_price,regular_price\na,1,2")


def test_a_log_as_its_own_item_table(files):
    log = (
        "InvoiceNo,StockCode,Description,Quantity,InvoiceDate,UnitPrice,CustomerID\n"
        "2,a,Mug,1,2024-01-02,2.10,7\n1,a,Old mug,1,2024-01-01,2.50,8\n"
        "3,a,damaged,-4,2024-01-03,0,\n"
        "1,b,Cup,1,2024-01-01,1.00,8\n"
    )
    assert files.items(log) == {
        "price": [2.1, 1, None],
        "Description": ["Mug", "Cup", None],
        "UnitPrice": [2.1, 1, None],
    }
    assert files.said("latest value")


def test_codes_numbers_and_lists(files):
    found = files.items(
        'id,section,model,weight,related,tags,sizes\na,1.1,10E5,1.0,"[2, 16]",x,"{S,M}"\n'
        'b,1.10,2E3,2.0,[],"[""y"", ""z""]",{L}\n',
        "a b",
    )
    assert found == {
        "section": ["1.1", "1.10"],
        "model": ["10E5", "2E3"],
        "weight": [1, 2],
        "related": [["2", "16"], []],
        "tags": [["x"], ["y", "z"]],
        "sizes": [["S", "M"], ["L"]],
    }
    assert type(found["weight"][0]) is float
    assert files.items([{"id": "a", "rank": "2"}, {"id": "b", "rank": ["1", 3]}], "a b")[
        "rank"
    ] == [["2"], ["1", "3"]]


VECTORS = np.array([[0.5, -1.25, 2], [1.5, 0, 0.75]])


def saved(write):
    def content(files):
        with (files.folder / "saved").open("wb") as file:
            write(file)
        return (files.folder / "saved").read_bytes()

    return content


def spark(row):
    dense = {"type": 1, "size": None, "indices": None, "values": VECTORS[0].tolist()}
    return {"type": 0, "size": 3, "indices": [0, 2], "values": [1.5, 0.75]} if row else dense


FRAME = pd.DataFrame({"embedding": list(VECTORS)}, ["0", "1"])
CATALOGS = {
    "any name": 'id,ada,category_1,category_2\n0,"[0.5, -1.25, 2]",1,10\n1,"[1.5, 0, 0.75]",2,20',
    "bare": "0.5,-1.25,2\n1.5,0,0.75",
    "bare, with spaces": saved(lambda file: np.savetxt(file, VECTORS)),
    "numbered header": "0,1,2\n0.5,-1.25,2\n1.5,0,0.75",
    "pgvector": "0\t[0.5,-1.25,2]\n1\t[1.5,0,0.75]\n\\.\n",
    "pandas' index": saved(FRAME.to_parquet),
    "a named range": saved(FRAME.set_axis(pd.RangeIndex(2, name="n")).assign(x=1).to_parquet),
    "a matrix in Parquet": saved(pd.DataFrame(VECTORS).rename(columns=str).to_parquet),
    "feather": saved(FRAME.reset_index(names="id").to_feather),
    "npz": saved(lambda file: np.savez(file, ids=["0", "1"], X=VECTORS)),
    "npz of one": saved(lambda file: np.savez_compressed(file, VECTORS)),
    "keyed": json.dumps(dict(enumerate(VECTORS.tolist()))),
    "arrays": json.dumps(VECTORS.tolist()),
    "tensors": pa.table(
        {"id": [b"0", b"1"], "v": pa.FixedShapeTensorArray.from_numpy_ndarray(VECTORS)}
    ),
    "Spark": pa.table(
        {"id": pa.array([0, 1]).cast(pa.decimal128(38, 9)), "features": [spark(0), spark(1)]}
    ),
}


@pytest.mark.parametrize("form", CATALOGS)
def test_each_shape_of_catalog(files, form):
    content = CATALOGS[form]
    catalog = files.catalog(content(files) if callable(content) else content)
    assert (catalog.ids.to_pylist(), catalog.vectors.tolist()) == (["0", "1"], VECTORS.tolist())


def test_what_a_catalog_leaves_open(files):
    two = 'code,text,image\na,"[0.5, 1]","[1.5, 1]"'
    with pytest.raises(InputError, match=r"text and image could each .* --embedding-column"):
        files.catalog(two, id_column="code")
    assert files.catalog(two, id_column="code", embedding_column="image").vectors.tolist() == [
        [1.5, 1]
    ]
    with pytest.raises(InputError, match="neither an embedding"):
        files.catalog("id,category_1,category_2\na,1,10")
    with pytest.raises(InputError, match=r"SQL dump.*copy"):
        files.catalog("--\n-- PostgreSQL database dump\n--\n")


def test_an_export_goes_through_the_commands(files):
    rng = np.random.default_rng(0)
    events = [f"u{n % 20},{rng.integers(1, 13)},{'buy' if n % 3 else 'view'}" for n in range(200)]
    parts = [
        files.write("\n".join(["user,item_id,event", *events[n::2]]), f"log/{n}.csv")
        for n in (0, 1)
    ]
    items = files.write(
        "\n".join(["id,product_id,title", *[f"{13 - n},{n},Item {n}" for n in range(1, 13)]])
    )
    embed = (
        "embed",
        *parts,
        "--items",
        items,
        "--method",
        "als",
        "--out",
        files.folder / "c.parquet",
    )
    assert "--item-key" in refusal(*embed)
    succeed(*embed, "--item-key", "product_id", "--event-weights", "view=1,buy=5")
    succeed("build", files.folder / "c.parquet", "--out", files.folder / "index")
    item = Recommender.open(files.folder / "index").get_item(3)
    assert item["attributes"] == {"title": "Item 3", "table_id": 10}


@pytest.mark.parametrize("other", ["1.0E+00", "#DIV/0!", "about 2"])
def test_a_return_is_skipped_whatever_the_other_quantities_look_like(files, other):
    log = files.log(f"user,sku,quantity\nu,a,{other}\nu,b,-1.0E+00\nu,c,1\n")
    assert log == ["a c"]
