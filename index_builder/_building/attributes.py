"""Writes attribute columns. native/index/filter.h has the layout."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from offerset import _native
from offerset._store import instants_of, look_like_times

from .._catalog import KINDS, TEXT, string_arrays
from .._publishing import GenerationWriter


def write_strings(writer: GenerationWriter, name: str, texts: pa.LargeStringArray) -> None:
    for part, array in string_arrays(texts)[0].items():
        writer.write(f"{name}.{part}", array)


def write_column(writer: GenerationWriter, name: str, column: pa.Array) -> None:
    owners = np.arange(len(column))
    if is_list := KINDS[column.type] == "list":
        lists, column = column, column.flatten()
        owners = pc.list_parent_indices(lists).filter(column.is_valid()).to_numpy()
        # A missing list is stored as one missing value, which tells it from an empty one.
        missing = pc.indices_nonzero(lists.is_null()).to_numpy().astype(np.int64)
        owners = np.concatenate([owners, missing])
        order = np.argsort(owners, kind="stable")
        column = pa.concat_arrays([column.drop_null(), pa.nulls(len(missing), TEXT)]).take(order)
        owners = owners[order]
        starts = np.searchsorted(owners, np.arange(len(lists) + 1))
        writer.write(f"{name}.starts", starts.astype(np.uint64))

    values = column.unique().drop_null()
    if column.type == TEXT:
        if not is_list and look_like_times(values[:100].to_pylist()):
            instants = instants_of(values.to_pylist())
            in_order = np.argsort(instants, kind="stable")
            values = values.take(in_order)
            writer.write(f"{name}.instants", instants[in_order])
        write_strings(writer, f"{name}.texts", values)
    else:
        values = values.sort()
        stored = values.cast(pa.uint8()) if column.type == pa.bool_() else values
        writer.write(f"{name}.values", stored.to_numpy())
    codes = (pc.index_in(column, values).fill_null(-1).to_numpy() + 1).astype(np.uint32)
    writer.write(f"{name}.codes", codes.astype(np.min_scalar_type(len(values))))
    posting_starts, postings = np.empty(len(values) + 2, np.uint32), np.empty_like(codes)
    _native.sort_into_buckets(owners.astype(np.uint32), codes, posting_starts, postings)
    writer.write(f"{name}.posting_starts", posting_starts)
    writer.write(f"{name}.postings", postings)
