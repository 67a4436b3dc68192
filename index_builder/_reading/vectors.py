"""Vectors in a table: one column of lists or of text, or a column for each coordinate."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from offerset import InputError
from offerset._model import shown

from .._catalog import TEXT, is_list, item_name
from .._files import Source
from . import values

_BATCH = 16_384


def read_vectors(source: Source, data: pa.Table, ids: pa.Array) -> Any:
    """Returns the vectors as a matrix, or as a column of lists of numbers."""
    if data.num_columns > 1:
        matrix = np.empty((data.num_rows, data.num_columns), order="F")
        for j, name in enumerate(data.column_names):
            column = values.numbers(source, data[name], name)
            matrix[:, j] = column.cast(pa.float64(), safe=False).to_numpy(False)
        return matrix
    column = data.column(0)
    if is_list(column.type) and column.type.value_type in (pa.string(), TEXT):
        column = pc.binary_join(column.cast(pa.list_(pa.string())), " ")
    if column.type not in (pa.string(), TEXT):
        return column
    starts = range(0, len(column), _BATCH)
    chunks = [parse_vectors(column[at : at + _BATCH].combine_chunks(), ids, at) for at in starts]
    return pa.chunked_array(chunks, pa.list_(pa.float64()))


def parse_vectors(text: pa.Array, ids: pa.Array | list[str], first_row: int) -> pa.Array:
    """Parses vectors as JSON, Python, NumPy, PyTorch or PostgreSQL print them."""
    text = text.cast(pa.string()).fill_null("")
    if pc.any(values.matches(text, r"[a-df-z]\w*\(")).as_py():
        text = pc.replace_substring_regex(text, r"dtype=[\w.]+|[A-Za-z_][\w.]*\(|\)", "")
    text = pc.utf8_trim(text, "[]{}(), \n")
    # In "1,5; 2,25" something else separates the numbers, so the commas are decimal commas.
    commas = pc.and_(values.matches(text, r"\d,\d"), values.matches(text, r"^[^.]*[;\s][^.]*$"))
    if pc.any(commas).as_py():
        text = pc.if_else(commas, pc.replace_substring_regex(text, r"(\d),(\d)", r"\1.\2"), text)
    for separator in ",;|":
        text = pc.replace_substring(text, separator, " ")
    lists = pc.ascii_split_whitespace(pc.if_else(pc.equal(text, ""), None, text))
    words = lists.flatten()
    try:
        return pa.ListArray.from_arrays(lists.offsets, words.cast(pa.float64()))
    except pa.ArrowInvalid:
        number = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)$"
        valid = values.matches(words, number)
    missing = pc.is_in(pc.utf8_lower(words), pa.array(["null", "none", "na", "n/a"]))
    position = pc.index(pc.or_(valid, missing), False).as_py()
    if position < 0:
        parsed = pc.if_else(valid, words, "nan").cast(pa.float64())
        return pa.ListArray.from_arrays(lists.offsets, parsed)
    row = first_row + pc.list_parent_indices(lists)[position].as_py()
    word = words[position].as_py()
    fault = f"holds {shown(word)}, which is not a number"
    if word in ("...", "\u2026"):
        fault = "was cut with ... when it was printed; save vectors as lists (tolist()) or Parquet"
    raise InputError(f"the vector of {item_name(ids, row)} {fault}")
