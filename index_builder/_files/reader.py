"""What every part of the reading layer is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal

import pyarrow as pa


@dataclass(frozen=True)
class Reader:
    """Where to report what was detected, and the user's settings for what a file leaves open."""

    note: Callable[[str], None]
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None
    # The columns that the user named, by flag.
    columns: Mapping[str, str] = field(default_factory=dict)
    needs_dates: bool = False  # the times themselves matter, and not only their order

    def without_repeats(self) -> "Reader":
        """Returns a reader that gives each note once, for a file that is read in pieces."""
        return replace(self, note=cache(self.note))


def database() -> Any:
    """Returns a DuckDB connection that touches neither the network nor the working folder."""
    import duckdb

    connection = duckdb.connect(
        config={"autoinstall_known_extensions": False, "temp_directory": ""}
    )
    connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    return connection


def compute(expression: str, column: pa.Array) -> pa.Array:
    """Evaluates one of our own SQL expressions, in `x`, for each value of a column."""
    with database() as connection:
        connection.register("input", pa.table({"x": column}))
        result = connection.sql(f"SELECT {expression} FROM input").to_arrow_table()
    return result.column(0).combine_chunks()
