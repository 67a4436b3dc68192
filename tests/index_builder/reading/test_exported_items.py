"""Item tables in the shapes that shops' tools export."""

import json

import numpy as np
import pytest
from helpers import refusal, succeed

from offerset import InputError, Recommender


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


def test_items_that_the_log_never_mentions(files):
    files.items("sku,price\na,1\nx,2\nx,3\n,4\nN/A,4\ny,\nTotal,14")
    assert files.new_ids == ["x", "y"]
    assert files.items("sku,price\na,1\nx,ask us")["price"] == [1, None, None]
    assert (files.new_ids, files.said("left out: price")) == ([], True)
    files.items("user,sku,title\n1,a,A\n2,a,A\n2,REFUND,Refund")
    assert files.new_ids == []
