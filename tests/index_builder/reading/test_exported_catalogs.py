"""Catalogs in the shapes that databases and data tools export."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from offerset import InputError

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
