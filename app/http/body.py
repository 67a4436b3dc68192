"""Parses request bodies."""

import codecs
import re
import secrets
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
import pydantic_core
from starlette.exceptions import HTTPException

from offerset import InputError, _native

from ..settings import Limits
from .limits import LIST_LIMITS, require

_PIECE = 1 << 16
_DEEPEST_SPLIT = 4  # a batch, its list, a request, its history
_LIST_LIMITS = LIST_LIMITS | {"requests": "max_batch", "items": "max_batch"}
_HISTORY = re.compile(rb'"history"\s*:(?=\s*\[\s*\[)')
_STAND_IN = secrets.randbits(62)  # shows that the matrix was the request's own history
_decode = msgspec.json.Decoder().decode
_split = msgspec.json.Decoder(dict[str, msgspec.Raw] | list[msgspec.Raw]).decode


def parse_request(body: bytes, limits: Limits, dimension: int) -> Any:
    """Parses as `parse_json` does, but reads a history of embeddings straight into an array."""
    if (
        4 * dimension < len(body) <= min(4 * _PIECE, limits.max_body_values)
        and (key := _HISTORY.search(body))
        and (found := _native.read_matrix(body, key.end(), dimension))
    ):
        numbers, end = found
        with suppress(ValueError, RecursionError):
            value = _decode(b"%b%d%b" % (body[: key.end()], _STAND_IN, body[end:]))
            if type(value) is dict and value.get("history") == _STAND_IN:
                value["history"] = np.frombuffer(numbers).reshape(-1, dimension)
                return value
    return parse_json(body, limits)


def parse_json(body: bytes, limits: Limits) -> Any:
    """Parses a body. NaN and Infinity pass, so that the field that holds one can be named."""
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
    """Refuses too many values before any is made: two bytes of JSON can be sixty of memory."""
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
