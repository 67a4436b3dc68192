"""Types and times mean the same in a file and over the API."""

import datetime

import pytest

from index_builder._reading import LogColumns, Reader, read_event_log
from offerset import InputError
from offerset._model import EventKinds, microseconds_of

TYPES = {
    "view": "view, view_item, Product Viewed, page_view, pageview, ViewContent, detail-page-view, "
    "click, select_item, clickout item, order_viewed, buy_now_click, pv",
    "cart": "cart, add_to_cart, addtocart, AddToCart, Product Added to Cart, ADD-TO-BASKET, "
    "begin_checkout, InitiateCheckout, add_payment_info, add_to_wishlist, Product Added",
    "purchase": "purchase, Purchased, buy, transaction, order, Order Completed, Placed Order, "
    "Ordered Product, checkout_completed, purchase-complete, sale, purchase_item",
    "negative": "refund, Order Refunded, RETURN, returned, Cancelled Order, order_canceled, "
    "remove_from_cart, removefromcart, Product Removed, dislike, thumbs_down, payment_failed",
    "ignored": "impression, Product Impression, impressions, view_item_list, Product List Viewed",
    None: "rating, review, like, returning_visitor, change of sort order, 4, kauf",
}


@pytest.mark.parametrize("kind", TYPES)
def test_a_types_words_give_its_kind(kind):
    types = TYPES[kind].split(", ")
    assert {type_: EventKinds().of_type(type_) for type_ in types} == dict.fromkeys(types, kind)


def test_a_shops_own_words_come_first():
    kinds = EventKinds({"Im Warenkorb": "cart", "click": "ignored"})
    assert list(map(kinds.of_type, ["im_warenkorb", "Click", "view"])) == [
        "cart",
        "ignored",
        "view",
    ]


MOMENT = datetime.datetime(2024, 1, 31, 14, 5, tzinfo=datetime.UTC)
TIMES = [
    *("1706709900", "1706709900000", "1706709900000000", "1706709900000000000", "1.7067099e9"),
    *("2024-01-31T14:05:00Z", "2024-01-31 14:05", "2024-01-31 15:05:00 +0100", "20240131T140500"),
    *("2024-01-31 14:05:00 UTC", "2024/01/31 14:05:00", "31.01.2024 14:05", "31/01/2024 14:05"),
    *("1/31/24 2:05 PM", "31 Jan 2024 14:05:00", "January 31, 2024 2:05:00 PM", "20240131140500"),
    *("31-Jan-24 14:05", "31/01/2024 09:05:00 -0500", "2024-1-31 14:05:00.000"),
]


@pytest.mark.parametrize("text", TIMES)
def test_a_time_reads_alike_in_both(text, tmp_path):
    (tmp_path / "log.tsv").write_text(f"user\titem\ttimestamp\nu\ta\t{text}\n")
    reader = Reader(lambda _: None, needs_dates=True)
    (from_file,) = read_event_log(tmp_path / "log.tsv", LogColumns(), reader).times
    given = [text, int(text)] if text.isdigit() else [text]
    assert {from_file, *(microseconds_of(x, "time") for x in given)} == {MOMENT.timestamp() * 1e6}


@pytest.mark.parametrize(
    "given", ["01/02/2024", "soon", "2024-13-01", -5, 1e30, True, [], "9" * 400]
)
def test_a_time_that_reads_in_no_way_or_in_two_is_refused(given):
    with pytest.raises(InputError, match=r"^time: "):
        microseconds_of(given, "time")
