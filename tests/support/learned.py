"""A made-up learned model, and its catalog file as docs/files.md describes it."""

import base64
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq


def made_up(vectors):
    """A user model's arrays, and history vectors. RandomState's stream never changes."""
    rng, dim = np.random.RandomState(3), vectors.shape[1]
    arrays = {
        "decays": rng.uniform([[0.2], [0.95]], [[0.6], [1]], (2, dim)),
        "mix": rng.uniform(0.1, 0.4, (2, dim)),
        "gates": rng.standard_normal((6, 2 * dim + 1)),
        "values": rng.standard_normal((6, 2 * dim + 1)),
        "output": 0.02 * rng.standard_normal((6, dim)),
        "blends": [0.3, 0.5, 0.4, 0.6],
        "weights": [1, 0.7, 0.8, 0.4],
    }
    history_vectors = vectors + 0.5 / dim**0.5 * rng.standard_normal(vectors.shape)
    return {name: np.array(a, "<f4") for name, a in arrays.items()}, history_vectors.astype("f4")


def write_catalog(path, columns, arrays, model=None):
    user_model = {
        name: {"shape": array.shape, "float32": base64.b64encode(array.tobytes()).decode()}
        for name, array in arrays.items()
    }
    metadata = {"offerset": json.dumps({"model": model, "user_model": user_model})}
    pq.write_table(pa.table({n: list(c) for n, c in columns.items()}, metadata=metadata), path)
    return path
