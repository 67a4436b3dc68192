"""`exclude_same` equals a list of the ids to exclude, worked out by hand."""

import numpy as np
import pytest
from helpers import MODES, clustered, users

from index_builder import build_index
from offerset import InputError, Recommender

COUNT = 3000
PRODUCTS = [None if row % 11 == 0 else f"p{row % 600}" for row in range(COUNT)]
TAGS = [[f"t{row % 40}", f"t{row % 70}"][: row % 3] for row in range(COUNT)]
VECTORS = clustered(COUNT)


@pytest.fixture(scope="module", params=[1, 2])
def shop(request, tmp_path_factory):
    path, columns = tmp_path_factory.mktemp("same"), {"product": PRODUCTS, "tags": TAGS}
    available = np.arange(COUNT) % 5 > 0
    build_index(VECTORS, path, attributes=columns, available=available, shards=request.param)
    return Recommender.open(path)


@pytest.mark.parametrize("as_embeddings", [False, True])
def test_it_leaves_out_what_shares_a_value(shop, as_embeddings):
    for user in users(COUNT, 8, entries=3):
        products = {PRODUCTS[row] for row in user} - {None}
        tags = {tag for row in user for tag in TAGS[row]}
        same = [r for r in range(COUNT) if PRODUCTS[r] in products or tags.intersection(TAGS[r])]
        history, rules = VECTORS[user] if as_embeddings else user, ["product", "tags"]
        expected = shop.recommend(history, exclude=same, mode="exact").ids
        assert shop.recommend(history, exclude_same=rules, mode="exact").ids == expected
        for mode in MODES:
            ids = shop.recommend(history, exclude_same=rules, mode=mode).ids
            assert len(set(map(int, ids)) - set(same)) == 10


def test_it_goes_by_the_latest_values_and_with_other_rules(shop):
    first = shop.recommend([1], filter={"tags": {"$ne": "t0"}}).ids[0]
    shop.patch_items([{"id": id_, "attributes": {"product": "new"}} for id_ in (1, first)])
    for history in ([1], VECTORS[[1]]):
        offer = shop.recommend(history, exclude_same=["product"], filter={"tags": {"$ne": "t0"}})
        assert (first in offer.ids, len(offer.ids)) == (False, 10)
    with pytest.raises(InputError, match="exclude_same"):
        shop.recommend([1], exclude_same=["product"], pinned=[first])
    with pytest.raises(InputError, match="exclude_same: there is no attribute 'size'"):
        shop.recommend([], exclude_same=["size"])
