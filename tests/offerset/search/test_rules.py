"""Filters, pins, caps and dislikes, against a plain reading of each rule."""

import operator
from collections import Counter

import numpy as np
import pytest
from helpers import MODES, clustered, rows, users
from hypothesis import given, settings
from hypothesis import strategies as st
from twin import Twin

from index_builder import build_index
from offerset import InputError, Recommender

ITEMS = 9000
VECTORS = clustered(ITEMS, 12)
PRIOR = (np.arange(ITEMS) * 7919 % ITEMS / ITEMS).astype(np.float32)
TWIN = Twin(VECTORS, 0.15, 1.4, PRIOR)


def attributes_of(row):
    return {
        "aisle": f"a{row % 90 // 9}",  # follows the clusters
        "brand": None if row % 1000 == 3 else f"b{row * 31 % 97 % 4}",
        "stock": None if row % 11 == 0 else row * 17 % 300,
        "price": 1 + row * 13 % 101 / 4,
        "new": row % 7 == 0,
        "tags": None if row % 13 == 0 else [f"t{row % n}" for n in (3, 5, 8)[: row % 4]],
    }


TABLE = [attributes_of(row) for row in range(ITEMS)]
SOLD_OUT = set(range(5, ITEMS, 40))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("store")
    build_index(
        VECTORS,
        path,
        prior=PRIOR,
        available=[row not in SOLD_OUT for row in range(ITEMS)],
        attributes={name: [item[name] for item in TABLE] for name in TABLE[0]},
        sigma=0.15,
        no_choice_utility=1.4,
    )
    return Recommender.open(path)


def passes(item, conditions):
    def holds(value, name, operand):
        values = value if isinstance(value, list) else [value]
        if name in ("$eq", "$ne", "$in", "$nin"):
            wanted = operand if name in ("$in", "$nin") else [operand]
            return any(each in wanted for each in values) != (name in ("$ne", "$nin"))
        compare = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}
        return value is not None and compare[name](value, operand)

    for key, condition in conditions.items():
        if key in ("$and", "$or"):
            met = (all if key == "$and" else any)(passes(item, part) for part in condition)
        else:
            tests = condition if isinstance(condition, dict) else {"$eq": condition}
            met = all(holds(item[key], *test) for test in tests.items())
        if not met:
            return False
    return True


def eligible(request):
    found = {row for row in range(ITEMS) if passes(TABLE[row], request.get("filter", {}))}
    found -= {
        *SOLD_OUT,
        *request["history"],
        *request.get("exclude", []),
        *request.get("dislikes", []),
    }
    if request.get("dislikes") and request["history"]:
        liked, disliked = (
            (TWIN.vectors @ TWIN.vectors[request[field]].T).max(axis=1)
            for field in ("history", "dislikes")
        )
        found -= set(np.flatnonzero(disliked > liked + 1e-12))
    return found & set(request.get("only", found))


def within_caps(chosen, caps):
    for name, most in caps.items():
        values = [TABLE[row][name] for row in chosen]
        counts = Counter(
            v for each in values for v in (set(each) if isinstance(each, list) else [each])
        )
        if any(count > most for value, count in counts.items() if value is not None):
            return False
    return True


def greedy(request, allowed):
    """Exhaustive greedy under the same rules. Without a history, by prior."""
    chosen, left = list(request.get("pinned", [])), np.array(sorted(allowed), int)
    a = TWIN.attraction(TWIN.vectors[request["history"]]) if request["history"] else None
    nearest = (TWIN.vectors @ TWIN.vectors[request["history"]].T).max(axis=1, initial=-1)
    while len(chosen) < request["k"]:
        gains = PRIOR[left]
        if a is not None:
            totals = 1 + a[chosen].sum(axis=0)
            gains = (a[left] / totals / (totals + a[left])).sum(axis=1)
        order = left[np.lexsort((-nearest[left], -gains))].tolist()
        fits = (
            r
            for r in order
            if r not in chosen and within_caps([*chosen, r], request.get("max_per", {}))
        )
        if (best := next(fits, None)) is None:
            break
        chosen.append(best)
    return chosen


def conditions(name, values, ordered=False):
    values = st.sampled_from(values)
    either = st.none() | values
    tests = {
        "$eq": either,
        "$ne": either,
        "$in": st.lists(either, max_size=7),
        "$nin": st.lists(either, max_size=7),
    }
    if ordered:
        tests |= dict.fromkeys(["$gt", "$gte", "$lt", "$lte"], values)
    one = st.sampled_from(sorted(tests)).flatmap(lambda key: st.tuples(st.just(key), tests[key]))
    return (either | st.lists(one, min_size=1, max_size=2).map(dict)).map(lambda test: {name: test})


FILTERS = st.recursive(
    conditions("aisle", [f"a{i}" for i in range(11)])
    | conditions("brand", ["b0", "b1", "b3", "none"])
    | conditions("stock", [-1, 0, 2, 2.5, 150, 298, 10**30], ordered=True)
    | conditions("price", [1, 1.1, 3.25, 13, 26], ordered=True)
    | conditions("new", [True, False])
    | conditions("tags", [f"t{i}" for i in range(9)]),
    lambda parts: st.builds(
        lambda key, some: {key: some},
        st.sampled_from(["$and", "$or"]),
        st.lists(parts, min_size=1, max_size=3),
    ),
    max_leaves=4,
)
ROWS = st.integers(0, ITEMS - 1)
REQUESTS = st.fixed_dictionaries(
    {"history": st.lists(ROWS, max_size=5), "k": st.integers(1, 14)},
    optional={
        "filter": FILTERS,
        "exclude": st.lists(ROWS, max_size=5),
        "only": st.builds(
            lambda a, b: list(range(a, ITEMS, b)),
            st.integers(0, 9),
            st.sampled_from([1, 2, 91, 2000]),
        ),
        "dislikes": st.lists(ROWS, max_size=3),
        "max_per": st.dictionaries(
            st.sampled_from(["aisle", "brand", "tags", "new"]), st.integers(1, 3), max_size=2
        ),
    },
)


@settings(max_examples=150)
@given(request=REQUESTS, pins=st.integers(0, 2))
def test_no_mix_of_rules_is_ever_broken(store, request, pins):
    allowed, caps = eligible(request), request.get("max_per", {})
    pinned = sorted(allowed)[:: len(allowed) // 2 + 1][: min(pins, request["k"])]
    if within_caps(pinned, caps):
        request = {**request, "pinned": pinned}
    expected = greedy(request, allowed)
    for mode in MODES:
        for extra in ({}, {"budget_ms": 0}, {"objective": "revenue"}):
            offer = store.recommend(**request, mode=mode, **extra)
            chosen = rows(offer)
            assert len(set(chosen)) == len(chosen) <= request["k"]
            assert set(chosen) <= allowed
            assert within_caps(chosen, caps)
            assert chosen[: len(request.get("pinned", []))] == request.get("pinned", [])
            assert [item.attributes for item in offer.items] == [TABLE[row] for row in chosen]
            if len(chosen) < request["k"] and "objective" not in extra:
                assert not any(within_caps([*chosen, row], caps) for row in allowed - set(chosen))
    assert rows(store.recommend(**request, mode="exact")) == expected


@pytest.mark.parametrize(
    "rules",
    [
        {"filter": {"stock": {"$lt": 160}}},
        {"filter": {"stock": 7}},
        {"filter": {"aisle": {"$gte": None}}},
        {"max_per": {"aisle": 1}},
        {"max_per": {"brand": 2}},
        {"pinned": [1, 2]},
    ],
    ids=str,
)
def test_fast_stays_near_exhaustive_greedy(store, rules):
    ratios = []
    for user in users(ITEMS, 25):
        request = {"history": [row for row in user if row > 2], "k": 10, **rules}
        if "aisle" in rules.get("filter", {}):  # take away the user's whole neighbourhood
            request["filter"] = {"aisle": {"$nin": [TABLE[row]["aisle"] for row in user]}}
        best = TWIN.conversion(greedy(request, eligible(request)), TWIN.vectors[request["history"]])
        ratios.append(store.recommend(**request).conversion / best)
    assert np.mean(ratios) >= 0.98


def test_the_others_complement_a_pin(make):
    shop = make([[1, 0], [1, 0.01], [0, 1]], sigma=0.1, no_choice_utility=0.9)
    request = {"history": [[1, 0.1], [0.1, 1]], "weights": [3, 2], "k": 2}
    assert shop.recommend(**request, pinned=[0]).ids == ["0", "2"]
    assert shop.recommend(**request, pinned=[2, "2"]).ids == ["2", "1"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("k", [9, 10])
def test_a_filter_that_leaves_k_items_or_fewer(store, mode, k):
    offer = store.recommend(-VECTORS[[3]], k=k, filter={"brand": None}, mode=mode)
    assert sorted(rows(offer)) == list(range(3, ITEMS, 1000))


def test_dislikes_by_embedding_and_without_a_history(store):
    best = rows(store.recommend([]))
    for dislike in (best[0], VECTORS[best[0]]):
        assert rows(store.recommend([], k=9, dislikes=[dislike])) == best[1:]
    assert (
        store.recommend([1], dislikes=VECTORS[[91]]).ids == store.recommend([1], dislikes=[91]).ids
    )


def test_a_request_chooses_its_attributes(store):
    assert list(store.recommend([1], attributes=["new", "aisle"]).items[0].attributes) == [
        "new",
        "aisle",
    ]
    assert store.recommend([1], attributes=[]).items[0].attributes == {}


def test_unknown_ids_in_rules_are_listed(store):
    offer = store.recommend(["x"], only=["y", 1], dislikes=["z"], exclude=["gone"])
    assert (offer.ids, offer.unknown_ids) == (["1"], ["x", "y", "z"])


def test_text_matches_however_its_accents_were_typed(make):
    shop = make(np.eye(3), attributes={"t": ["caf\u00e9", "cafe\u0301", "cafe"]})
    assert shop.recommend([], filter={"t": "cafe\u0301"}).ids == ["0", "1"]


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"filter": {"colour": "red"}}, "filter.colour", "the attributes are aisle (text), brand"),
        (
            {"filter": {"brand": {"$gt": "a"}}},
            "filter.brand.$gt",
            "stock (integer), price (number)",
        ),
        ({"filter": {"$or": [{"stock": "5"}]}}, "filter.$or[0].stock", "a finite number, got '5'"),
        ({"filter": {"price": {"$lt": np.nan}}}, "filter.price.$lt", "finite"),
        ({"filter": {"price": {"$lt": None}}}, "filter.price.$lt", "finite"),
        ({"filter": {"new": 1}}, "filter.new", "true or false"),
        ({"filter": {"brand": ["b1"]}}, "filter.brand", "$in takes a list"),
        ({"filter": {"brand": {"$in": "b1"}}}, "filter.brand.$in", "a list"),
        ({"filter": {"brand": {"$like": "b"}}}, "filter.brand", "$eq $ne"),
        ({"filter": {"$and": []}}, "filter.$and", "at least one"),
        ({"filter": "brand"}, "filter", "conditions"),
        ({"max_per": {"colour": 1}}, "max_per.colour", "the attributes are"),
        ({"max_per": {"brand": 0}}, "max_per.brand", "at least 1"),
        ({"attributes": ["colour"]}, "attributes", "the attributes are"),
        ({"objective": "profit"}, "objective", "'revenue'"),
        ({"dislikes": [2, [0] * 12]}, "dislikes[1]", "zero"),
        ({"only": ["x"], "strict": True}, "only", "['x']"),
        ({"pinned": [2, "x"]}, "pinned", "not in the catalog: ['x']"),
        ({"pinned": [2, 3], "k": 1}, "pinned", "at most k = 1"),
        ({"pinned": [2, 5]}, "pinned", "'5' is not available"),
        ({"pinned": [1]}, "pinned", "'1' is in exclude or dislikes, or in the history"),
        ({"pinned": [2], "exclude": [2]}, "pinned", "'2' is in exclude"),
        ({"pinned": [2], "history": VECTORS[[2]]}, "pinned", "'2' equals a history entry"),
        ({"pinned": [7, 2], "filter": {"new": True}}, "pinned", "'2' does not pass the filter"),
        ({"pinned": [2], "only": [3]}, "pinned", "'2' is not in only"),
        ({"pinned": [2], "dislikes": [92]}, "pinned", "'2' is nearer to a dislike"),
        ({"pinned": [2, 3], "max_per": {"new": 2, "aisle": 1}}, "pinned", "'3' is one too many"),
    ],
)
def test_a_bad_rule_is_named(store, fields, field, words):
    with pytest.raises(InputError) as caught:
        store.recommend(**{"history": [1], **fields})
    assert caught.value.field == field
    assert words in str(caught.value)
