"""Reads catalogs, logs, item tables and histories, in the forms that people save them.

docs/files.md lists those forms. A `Reader` carries the flags that settle what a file leaves open.
"""

from .catalog import read_catalog, write_catalog
from .histories import read_histories, stream_histories
from .items import ItemColumns, read_items
from .log import Log, LogColumns, read_log
from .pieces import read_pieces
from .reader import Reader

__all__ = [
    "ItemColumns",
    "Log",
    "LogColumns",
    "Reader",
    "read_catalog",
    "read_histories",
    "read_items",
    "read_log",
    "read_pieces",
    "stream_histories",
    "write_catalog",
]
