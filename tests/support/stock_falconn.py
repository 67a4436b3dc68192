"""Prints the stock `falconn` package's candidates for the cases that test_falconn.py checks."""

import json

import numpy as np

CASES = [(50, 10), (20, 13), (100, 8), (3, 9)]  # dimension, bits
TABLES, SEED, PROBES = 3, 11, (3, 12)


def points(dim):
    # RandomState's stream is frozen across NumPy versions.
    vectors = np.random.RandomState(dim).standard_normal((412, dim)).astype(np.float32)
    return vectors[:400], vectors[400:]


def candidates(dim, bits):
    import falconn

    items, queries = points(dim)
    parameters = falconn.get_default_parameters(len(items), dim)
    parameters.lsh_family = falconn.LSHFamily.CrossPolytope
    parameters.l, parameters.num_rotations, parameters.seed = TABLES, 2, SEED
    falconn.compute_number_of_hash_functions(bits, parameters)
    index = falconn.LSHIndex(parameters)
    index.setup(items)
    return [
        [sorted(index.construct_query_object(probes).get_unique_candidates(q)) for q in queries]
        for probes in PROBES
    ]


if __name__ == "__main__":
    print(json.dumps([candidates(*case) for case in CASES], separators=(",", ":")))
