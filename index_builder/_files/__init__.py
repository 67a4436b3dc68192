"""From paths to tables with named columns, whatever the format, packing and encoding.

It knows nothing of what a column means. `_reading` decides that.
"""

from .formats import NUMPY, PARQUET, is_text, open_table
from .reader import Reader, compute
from .source import Paths, Source, as_utf8, files_in, open_source
from .table import UNNAMED, Table, plain

__all__ = [
    "NUMPY",
    "PARQUET",
    "UNNAMED",
    "Paths",
    "Reader",
    "Source",
    "Table",
    "as_utf8",
    "compute",
    "files_in",
    "is_text",
    "open_source",
    "open_table",
    "plain",
]
