"""Live changes: the log that makes them durable, and the overlay that makes them searchable.

The log is in SQLite or PostgreSQL. An overlay holds the changed rows in memory, beside the stored
ones, and gives a new snapshot for each batch.
"""

from .log import ChangeLog, LogEntry
from .opening import open_log
from .overlay import Overlay

__all__ = ["ChangeLog", "LogEntry", "Overlay", "open_log"]
