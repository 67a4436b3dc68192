"""An open index folder: it keeps a snapshot up to date, and takes writes.

An `OpenIndex` follows the change log and switches to new generations. `Recommender` is its public
face, and the server uses it directly.
"""

from .items import read_id
from .open_index import OpenIndex
from .replica import Replica, SearchScope
from .writes import delete_item, get_item, patch_item, put_items

__all__ = [
    "OpenIndex",
    "Replica",
    "SearchScope",
    "delete_item",
    "get_item",
    "patch_item",
    "put_items",
    "read_id",
]
