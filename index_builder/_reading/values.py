"""Ids, numbers, flags and lists, from the text that people write for them."""

import ast
import json
import warnings
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from offerset import InputError
from offerset._model import shown

from .._catalog import TEXT, arrow_column, id_column, is_list
from .source import Source

_MISSING = pa.array(["na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "<na>"], TEXT)
_JOINERS = "|;,"
_TRUE = ["true", "yes", "t", "y", "1", "1.0"]
_FALSE = ["false", "no", "f", "n", "0", "0.0"]


def _number_pattern(point: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group}]\d{{3}})+)"
    return rf"^[-+]?({whole}([{point}]\d*)?|[{point}]\d+)([eE][-+]?\d+)?$"


_STYLES = {".": _number_pattern(".", ", '"), ",": _number_pattern(",", ". '")}


def matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, pattern)


def all_of(flags: pa.Array) -> bool:
    """Nulls do not count."""
    return bool(pc.all(flags, min_count=0).as_py())


def refusal(name: str, expected: str, text: pa.Array, valid: pa.Array) -> InputError:
    row = pc.index(valid, False).as_py()
    got = shown(text[row].as_py())
    return InputError(f"expected {expected}, got {got} in row {row} (counting from 0)", name)


def without_missing(text: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(pc.utf8_lower(text), _MISSING), None, text)


def ids(source: Source, column: Any, name: str) -> pa.LargeStringArray:
    """As typed, except that a column of "12.0", which pandas writes for 12, loses its ".0"."""
    text = id_column(arrow_column(column, name, None), name)
    first = text.drop_null()[:1]
    if len(first) and all_of(matches(first, r"\.0$")) and all_of(matches(text, r"^\d+\.0$")):
        source.note(f"ids in {name} such as {first[0]} are read without their .0")
        return pc.utf8_slice_codeunits(text, 0, -2)
    rounded = text.filter(matches(text, r"^\d[.,]\d+E\+\d\d$"))
    if len(rounded):
        source.note(f"warning: a spreadsheet seems to have rounded ids in {name} to {rounded[0]}")
    return text


def numbers(source: Source, column: Any, name: str) -> pa.Array:
    """A column that must hold numbers. Currency signs and grouped thousands are allowed."""
    column = arrow_column(column, name, None)
    if column.type != TEXT:
        return column
    text = without_missing(column)
    if source.reader.decimal != ",":
        try:
            return text.cast(pa.float64())
        except pa.ArrowInvalid:
            pass
    bare = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "\u2212", "-")
    bare = pc.replace_substring_regex(bare, r"\s*\p{Sc}\s*", "")
    bare = pc.replace_substring_regex(bare, r"^(?:\((.*)\)|(.*)-)$", r"-\1\2")
    points = [source.reader.decimal] if source.reader.decimal else list(_STYLES)
    fits = {point: matches(bare, _STYLES[point]) for point in points}
    readings = {point: _cast(bare, point) for point, fit in fits.items() if all_of(fit)}
    if not readings:
        best = max(fits.values(), key=lambda fit: pc.sum(fit).as_py())
        raise refusal(name, "a number", column, best)
    point, values = next(iter(readings.items()))
    if len(readings) == 2 and not all_of(same := pc.equal(values, readings[","])):
        expected = "a number that reads one way (give --decimal . or --decimal ,)"
        raise refusal(name, expected, column, same)
    if point == ",":
        source.note(f"{name} has decimal commas")
    return values


def _cast(text: pa.Array, point: str) -> pa.Array:
    digits = pc.replace_substring_regex(text, "[, ']" if point == "." else "[. ']", "")
    return pc.replace_substring(digits, ",", ".").cast(pa.float64())


def flags(column: Any, name: str) -> pa.Array:
    column = arrow_column(column, name, None)
    if column.type != TEXT:
        return column
    words = pc.utf8_lower(without_missing(column))
    valid = pc.is_in(words, pa.array([*_TRUE, *_FALSE, None], TEXT))
    if not all_of(valid):
        raise refusal(name, "true or false", column, valid)
    return pc.if_else(words.is_null(), None, pc.is_in(words, pa.array(_TRUE, TEXT)))


def _written_list(text: str) -> list[str] | None:
    """A list as JSON, Python or NumPy writes it."""
    try:
        values = json.loads(text)
    except (ValueError, RecursionError):
        if "'" not in text and '"' not in text:
            return text[1:-1].replace(",", " ").split()
        try:
            with warnings.catch_warnings(action="ignore"):
                values = ast.literal_eval(text.replace("' '", "', '").replace("'\n '", "', '"))
        except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            return None
    return [str(value) for value in values if value is not None]


def id_lists(column: Any, name: str) -> list[list[str]]:
    """A list column, or text: a written list, or ids joined by commas, |, semicolons or spaces."""
    column = arrow_column(column, name, None)
    if is_list(column.type):
        texts = id_column(arrow_column(column.flatten(), name, None), name).to_pylist()
        ends = pc.cumulative_sum(pc.list_value_length(column).fill_null(0)).to_pylist()
        return [[t for t in texts[a:b] if t] for a, b in zip([0, *ends], ends, strict=False)]
    text = id_column(column, name).fill_null("")
    joiners, lists = joiners_in(text), []
    for row, cell in enumerate(text.to_pylist()):
        if (found := id_list(cell, joiners)) is None:
            got = f"{shown(cell)} in row {row} (counting from 0)"
            raise InputError(f"expected a whole list of ids, got {got}", name)
        lists.append(found)
    return lists


def joiners_in(text: pa.Array) -> set[str]:
    return {joiner for joiner in _JOINERS if pc.any(pc.match_substring(text, joiner)).as_py()}


def id_list(cell: str, joiners: set[str]) -> list[str] | None:
    """None if it is not a whole list. `joiners` are those that occur in the cell's column."""
    joiner = next((each for each in _JOINERS if each in joiners), None)
    found = _written_list(cell) if cell[:1] + cell[-1:] == "[]" else cell.split(joiner)
    if found is None or "..." in found:
        return None
    return [id_.strip() for id_ in found if id_.strip()]


def attribute(source: Source, column: Any, name: str, *, typed: bool) -> pa.Array:
    """An attribute. Untyped text becomes flags, numbers or lists if every value is one."""
    text = arrow_column(column, name, None)
    if text.type != TEXT or text.null_count == len(text):
        return text
    if not typed:
        text = pc.replace_substring(text, "\u00a0", " ")
    present = without_missing(text)
    if typed or present.null_count == len(text):
        return text
    if all_of(matches(present, "(?i)^(true|false)$")):
        return flags(text, name)
    inferred = _as_numbers(source, present, name)
    if inferred is None:
        inferred = _as_lists(source, text, name)
    return text if inferred is None else inferred


def _as_numbers(source: Source, text: pa.Array, name: str) -> pa.Array | None:
    numeric = matches(
        text, r"^[-+(\x{2212}]?[\p{Nd}.,][\p{Nd}.,' \x{a0}\x{202f}]*([eE][-+]?\d+)?[-)]?$"
    )
    codes = matches(text, r"^(0\d|\d{16,}$)")  # such as 007, or too long to be a quantity
    if pc.mean(numeric).as_py() < 0.8 or pc.any(codes).as_py():
        return None
    try:
        if not all_of(numeric):
            raise refusal(name, "a number", text, numeric)
        values = numbers(source, text, name)
    except InputError as error:
        source.note(f"kept as text: {error}")
        return None
    whole = pc.and_(pc.equal(pc.floor(values), values), pc.less(pc.abs(values), 2.0**53))
    return values.cast(pa.int64()) if all_of(whole) else values


def _as_lists(source: Source, text: pa.Array, name: str) -> pa.Array | None:
    if all_of(matches(text, r"""(?s)^\[\s*(["'].*["'])?\s*\]$""")):
        lists = [cell and _written_list(cell) for cell in text.to_pylist()]
        parsed = pa.array(lists, pa.large_list(TEXT))
        return parsed if parsed.null_count == text.null_count else None
    if pc.mean(matches(text, r"\S\|\S")).as_py() >= 0.2:
        source.note(f"{name} is read as lists, split at |")
        return pc.split_pattern(text, "|")
    return None
