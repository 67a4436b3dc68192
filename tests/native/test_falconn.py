"""Our buckets against the stock package's. `make test-falconn` has it answer the cases anew."""

import json

import numpy as np
import pytest
from helpers import FIXTURES
from stock_falconn import CASES, PROBES, SEED, TABLES, points

from index_builder._building.collisions import draws_for
from offerset import _native
from offerset._store import CellHash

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


@pytest.mark.parametrize("family", ["cross-polytope", "hyperplane"])
@pytest.mark.parametrize(("dim", "bits"), [(3, 5), (20, 1), (50, 8), (50, 19), (130, 22)])
def test_a_reach_gives_the_buckets_that_falconn_would_probe_first(
    family, dim, bits, instruction_set
):
    rng = np.random.default_rng(dim)
    centre, *vectors = rng.standard_normal((21, dim)).astype(np.float32)
    # Drawn here, since each C++ library draws other numbers from a seed.
    draws = draws_for(family, dim, bits, 7, SEED)
    normal = rng.standard_normal(len(draws))
    draws[:] = normal / dim**0.5 if family == "hyperplane" else np.sign(normal)
    hash_ = CellHash.of(centre, family, bits, 7, draws)
    counts = []
    for vector in vectors:
        for reach in (0, 0.2, 0.4 if family == "hyperplane" else 0.8):
            _, near = hash_.near(vector[None], reach)
            own = sorted(near[["table", "bucket"]].tolist())
            assert np.bincount(near["table"]).max() < 2048, "past this, a table is cut short"
            assert own == sorted(hash_.native.probe(vector, len(own)))
            counts.append(len(own))
    assert sum(counts[::3]) == 7 * 20 < sum(counts[1::3]) < sum(counts[2::3])


def test_a_vector_whose_coordinates_tie_gets_a_bounded_number_of_buckets():
    hash_ = CellHash(make_hash(64, 28, 2, np.ones(2 * 4 * 2 * 64)), 2)
    for vector, least in ((np.eye(64)[0] * 0, 2), (np.ones(64), 1000)):
        assert least <= len(hash_.near(vector[None].astype(np.float32), 1)[0]) < 10_000
