"""Parses request bodies."""

import codecs
from typing import Any

import msgspec
import pydantic_core
from starlette.exceptions import HTTPException

from offerset import InputError

from ..settings import Limits
from .limits import require

_PIECE = 1 << 16
_DEEPEST_SPLIT = 4  # a batch, its list, a request, its history
_LIST_LIMITS = {
    "history": "max_history",
    "dislikes": "max_history",
    "weights": "max_history",
    "requests": "max_batch",
    "items": "max_batch",
}
_decode = msgspec.json.Decoder().decode
_split = msgspec.json.Decoder(dict[str, msgspec.Raw] | list[msgspec.Raw]).decode


def parse_json(body: bytes, limits: Limits) -> Any:
    """NaN and Infinity are let through, so that the field that holds one can be named."""
    if len(body) > limits.max_body_values:
        _count_values(body, limits.max_body_values)
    if len(body) <= _PIECE:
        try:
            return _decode(body)
        except (ValueError, RecursionError):
            pass  # the slower parser takes NaN, and has the better messages
    try:
        return _parse(body.removeprefix(codecs.BOM_UTF8), limits, ())
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"expected JSON: {error}", "body") from None


def _count_values(body: bytes, most: int) -> None:
    """Before any is made: two bytes of JSON can be sixty of memory."""
    count = 0
    for start in range(0, len(body), 16 * _PIECE):
        count += sum(body.count(mark, start, start + 16 * _PIECE) for mark in b",:[{")
        if count > most:
            raise HTTPException(
                413, f"expected at most {most:,} values (max_body_values), got more"
            )


def _parse(text: bytes | msgspec.Raw, limits: Limits, path: tuple[str | int, ...]) -> Any:
    """A parser holds the GIL while it runs, so a large body is parsed a piece at a time."""
    if len(text) > _PIECE and len(path) < _DEEPEST_SPLIT:
        try:
            pieces = _split(text)
        except (msgspec.DecodeError, RecursionError):
            pass
        else:
            if len(path) < 2 or len(pieces) > max(limits.max_list, limits.max_history):
                _check_length(len(pieces), limits, path)
            if isinstance(pieces, dict):
                return {key: _parse(piece, limits, (*path, key)) for key, piece in pieces.items()}
            return [_parse(piece, limits, (*path, i)) for i, piece in enumerate(pieces)]
    return pydantic_core.from_json(bytes(text), cache_strings="keys")


def _check_length(length: int, limits: Limits, path: tuple[str | int, ...]) -> None:
    field = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in path).removeprefix(".")
    setting = _LIST_LIMITS.get(field.rpartition(".")[2], "max_list")
    require(limits, setting, length, "entries", field or "body")
