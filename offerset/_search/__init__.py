"""The search on one catalog at one moment: the bridge from a request to native/.

A `Snapshot` looks up a request's ids, compiles its rules, makes one native call and wraps the
answer as an offer.
"""

from .engine import (
    choose_instruction_set,
    native_index,
    price_keys,
    prior_penalty,
)
from .entries import (
    EntryResolver,
    find_rows,
    not_in_catalog,
    skipped_ids,
    unit_entries,
    unknown_ids,
)
from .explaining import Origins, explained, joined_origins, origins_of
from .filter import MAX_FILTER_DEPTH
from .modes import (
    EXACT,
    fast_parameters,
    lss_parameters,
    one_repetition,
    readings_of,
    tree_parameters,
)
from .rows import ROWS_PER_WORD, ItemRows
from .rules import Listing
from .same import ids_in_history, with_barred_values
from .snapshot import Snapshot
from .user_types import HistoryVectors, Types, history_vectors_of, types_of, with_types

__all__ = [
    "EXACT",
    "MAX_FILTER_DEPTH",
    "ROWS_PER_WORD",
    "EntryResolver",
    "HistoryVectors",
    "ItemRows",
    "Listing",
    "Origins",
    "Snapshot",
    "Types",
    "choose_instruction_set",
    "explained",
    "fast_parameters",
    "find_rows",
    "history_vectors_of",
    "ids_in_history",
    "joined_origins",
    "lss_parameters",
    "native_index",
    "not_in_catalog",
    "one_repetition",
    "origins_of",
    "price_keys",
    "prior_penalty",
    "readings_of",
    "skipped_ids",
    "tree_parameters",
    "types_of",
    "unit_entries",
    "unknown_ids",
    "with_barred_values",
    "with_types",
]
