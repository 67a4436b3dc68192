"""The search on one catalog at one moment: the bridge from a request to native/.

A `Snapshot` looks up a request's ids, compiles its rules, makes one native call and wraps the
answer as an offer.
"""

from .engine import (
    choose_instruction_set,
    native_index,
    price_keys,
    prior_penalty,
    search_parameters,
    tree_parameters,
)
from .entries import (
    EntryResolver,
    find_rows,
    not_in_catalog,
    skipped_ids,
    unit_entries,
    unknown_ids,
)
from .filter import MAX_FILTER_DEPTH
from .rows import ROWS_PER_WORD, ItemRows
from .rules import Listing
from .snapshot import Snapshot
from .user_types import HistoryVectors, Types, history_vectors_of, types_of, with_types

__all__ = [
    "MAX_FILTER_DEPTH",
    "ROWS_PER_WORD",
    "EntryResolver",
    "HistoryVectors",
    "ItemRows",
    "Listing",
    "Snapshot",
    "Types",
    "choose_instruction_set",
    "find_rows",
    "history_vectors_of",
    "native_index",
    "not_in_catalog",
    "price_keys",
    "prior_penalty",
    "search_parameters",
    "skipped_ids",
    "tree_parameters",
    "types_of",
    "unit_entries",
    "unknown_ids",
    "with_types",
]
