"""Our buckets against the stock package's. `make test-falconn` has it answer the cases anew."""

import json

import numpy as np
import pytest
from helpers import FIXTURES
from stock_falconn import CASES, PROBES, SEED, TABLES, points

from offerset import _native

PINNED = json.loads((FIXTURES / "stock-falconn.json").read_text())
# What the stock package drew from SEED with GCC's C++ library. Other libraries draw otherwise.
SIGNS = json.loads((FIXTURES / "stock-falconn-signs.json").read_text())


def make_hash(dim, bits, tables, signs):
    signs = np.array(signs, np.int8)
    return _native.FalconnHash.cross_polytope(np.zeros(dim, np.float32), bits, tables, signs)


def buckets_of(hash_, vectors, tables=TABLES):
    buckets = np.empty((len(vectors), tables), np.uint32)
    hash_.hash(vectors, buckets)
    return buckets


@pytest.mark.parametrize(("case", "pinned"), list(zip(CASES, PINNED, strict=True)))
def test_buckets_hold_the_stock_candidates(case, pinned, instruction_set):
    dim, bits = case
    signs = [int(f"{sign}1") for sign in SIGNS[CASES.index(case)]]
    hash_, (items, queries) = make_hash(dim, bits, TABLES, signs), points(dim)
    starts = np.empty((TABLES, 2**bits + 1), np.uint32)
    rows = np.empty((TABLES, len(items)), np.uint32)
    for table, buckets in enumerate(buckets_of(hash_, items).T):
        members = np.arange(len(items), dtype=np.uint32)
        _native.sort_into_buckets(members, buckets.copy(), starts[table], rows[table])

    def read(probes):
        return sorted({r for t, b in probes for r in rows[t, starts[t, b] : starts[t, b + 1]]})

    assert any(pinned[0])
    assert [read(enumerate(buckets)) for buckets in buckets_of(hash_, queries)] == pinned[0]
    assert [read(hash_.probe(query, PROBES[1])) for query in queries] == pinned[1]


@pytest.mark.parametrize("dim", [2, 5, 16, 31, 50, 128, 384, 1100])
def test_the_kernel_equals_falconns_own_code(dim, instruction_set):
    rng = np.random.default_rng(dim)
    # Small integers tie often, which tests the order in which ties are broken.
    vectors = np.vstack([rng.standard_normal((30, dim)), rng.integers(-1, 2, (30, dim))])
    vectors = vectors.astype(np.float32)
    for bits in (1, 7, 18):
        hash_ = make_hash(dim, bits, 9, _native.FalconnHash.draw_signs(dim, bits, 9, SEED))
        own = [[bucket for _, bucket in hash_.probe(vector, 9)] for vector in vectors]
        assert buckets_of(hash_, vectors, 9).tolist() == own
