"""CSV and its relatives: finds the separator and the header, and has DuckDB parse the rest."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from offerset import InputError

from .._catalog import PIECE, TEXT
from .reader import database
from .source import Source
from .spool import Spool
from .table import Table, plain, unique_names

UNNAMED = "(unnamed)"  # a first column without a name: the index of a pandas or R table

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "::": "::", "|": "|", " ": "spaces"}
_SAMPLE = 60  # lines
_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
# DuckDB drops what follows a quote that is never closed. This line is added to detect that.
_LAST_LINE = "\x03end"
_UNCLOSED = 'has a quote that is not closed; inside quotes, write a quote as ""'
_Kept = TypeVar("_Kept")
_PADDING = " \t\n\u00a0"


@dataclass(frozen=True)
class _Layout:
    separator: str
    rows: list[list[str]]  # the sample, a row for each line
    first: int  # the line of the header, or else of the first data row
    known: int  # expected names in that line
    share: float  # of the lines, those with the commonest number of cells


def open_delimited(source: Source, path: Path, expected: Collection[str]) -> Table:
    """`path` is our own UTF-8 copy of the source."""
    with path.open(encoding="utf-8") as file:
        lines = [line.rstrip("\n") for line in islice(file, _SAMPLE)]
    with path.open("a", encoding="utf-8") as file:
        file.write(f"\n{_LAST_LINE}\n")
    layouts = [_layout(lines, separator, expected) for separator in _SEPARATORS]
    # Spaces also occur inside names and values, so they count only when nothing else fits.
    layout = max(layouts, key=lambda each: (each.separator != " " and each.known, each.share))
    cells = layout.rows[layout.first]
    numbered = cells == ["", *map(str, range(len(cells) - 1))]  # as pandas names a matrix's columns
    words = not any(_NUMBER.fullmatch(cell.strip()) for cell in cells)
    has_header = layout.known > 0 or numbered or words
    names = unique_names(cells) if has_header else [str(i + 1) for i in range(len(cells))]
    if has_header and len(names) > 1 and not names[0]:
        names[0] = UNNAMED

    if layout.separator != ",":
        source.note(f"columns are separated by {_SEPARATORS[layout.separator]}")
    if any(line.strip() for line in lines[: layout.first]):
        source.note(f"skipped {layout.first} lines above the table")

    def parse(wanted: list[str], keep: Callable[[Iterator[pa.Table]], _Kept]) -> _Kept:
        columns = {name: names.index(name) for name in wanted}
        return _parse(path, layout.separator, layout.first + has_header, len(names), columns, keep)

    return Table(
        [name for name in names if name],
        lambda wanted: parse(wanted, pa.concat_tables),
        lambda wanted: parse(wanted, partial(Spool, source.scratch)).read(wanted),
        typed=False,
        has_header=has_header,
    )


def _split(line: str, separator: str) -> list[str]:
    if separator == "::":
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _layout(lines: list[str], separator: str, expected: Collection[str]) -> _Layout:
    rows = [_split(line, separator) for line in lines]
    filled = [i for i, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if not filled:
        return _Layout(separator, rows, 0, 0, -1)
    width, count = Counter(len(rows[i]) for i in reversed(filled)).most_common(1)[0]
    share = count / len(filled) if width > 1 else 0
    known = {i: sum(plain(cell) in expected for cell in rows[i]) for i in filled}
    # A line of export details, such as "User: ann", can hold an expected name, and so can data.
    used = {i: sum(bool(cell.strip()) for cell in rows[i]) for i in filled}
    full = [i for i in filled if 2 * used[i] > max(used.values()) or len(filled) == 1]
    first = max(filled, key=lambda i: (known[i] > 1 and known[i], i == full[0] and known[i]))
    if not (known[first] > 1 or (known[first] and first == full[0])):
        return _Layout(separator, rows, full[0], 0, share)
    return _Layout(separator, rows, first, known[first], share)


class _UnclosedQuote(InputError):
    pass


def _parse(
    path: Path,
    separator: str,
    skip: int,
    width: int,
    wanted: dict[str, int],
    keep: Callable[[Iterator[pa.Table]], _Kept],
) -> _Kept:
    """Tries quotes as CSV has them, then with backslashes, then, after tabs or bars, as text."""
    quotings = [('"', '"'), ('"', "\\")] if separator != "::" else []
    quotings += [("", "")] if separator in ("\t", "|", "::") else []
    errors = []
    for quote, escape in quotings:
        options = {"path": str(path), "separator": separator, "skip": skip}
        try:
            return keep(_query({**options, "quote": quote, "escape": escape}, width, wanted))
        except _UnclosedQuote as error:
            errors.append(error)
    raise errors[0]


def _query(options: dict[str, Any], width: int, wanted: dict[str, int]) -> Iterator[pa.Table]:
    import duckdb

    # One spare column takes a separator at the end of a row, or shows that a row is too long.
    columns = {f"c{i}": "VARCHAR" for i in range(width + 1)}
    selected = ", ".join(f"c{i}" for i in [*wanted.values(), width])
    query = f"""
        SELECT {selected}, c0 = $last AS last
        FROM read_csv($path, delim = $separator, skip = $skip, quote = $quote, escape = $escape,
            columns = $columns, header = false, auto_detect = false, new_line = '\\n',
            null_padding = true, parallel = false, max_line_size = 16000000, buffer_size = 16000000)
        WHERE NOT regexp_matches(coalesce(c0, ''), '^\\s*(```.*)?$')
            OR regexp_matches(concat({", ".join(list(columns)[1:])}), '\\S')
    """
    rows, ended = 0, False
    with database() as connection:
        # Without a limit, DuckDB keeps every part of the file that it has read.
        connection.execute(f"SET memory_limit = '{512 + width // 2}MB'")
        try:
            values = {**options, "columns": columns, "last": _LAST_LINE}
            for batch in connection.sql(query, params=values).to_arrow_reader(PIECE):
                ended = bool(batch["last"][-1].as_py())
                *cells, spare = map(_trimmed, batch[: len(batch) - ended].columns[:-1])
                if spare.null_count < len(spare):
                    row = rows + pc.index(spare.is_valid(), True).as_py()
                    raise InputError(f"row {row} (counting from 0) {_too_long(width)}")
                rows += len(batch)
                yield pa.table(cells, names=list(wanted))
        except (duckdb.Error, OSError) as error:  # Arrow hands a later error on as the second
            raise _explained(str(error), width) from None
    if not ended:
        raise _UnclosedQuote(f"row {rows - 1} (counting from 0) or the next {_UNCLOSED}")


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    text = pc.utf8_trim(column.cast(TEXT), _PADDING)
    return pc.if_else(pc.equal(text, ""), None, text)


def _too_long(width: int) -> str:
    return f"has more than the table's {width} cells; a cell that holds the separator needs quotes"


def _explained(message: str, width: int) -> InputError:
    line = re.search(r"Line: (\d+)", message)
    position = f"line {line[1]}" if line else "a line"
    if "Expected Number of Columns" in message:
        return InputError(f"{position} {_too_long(width)}")
    if "quote" in message.partition("Possible")[0].lower():
        return _UnclosedQuote(f"{position} {_UNCLOSED}")
    return InputError(f"{position} cannot be read: {message.splitlines()[0]}")
