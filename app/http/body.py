"""Reads and parses request bodies."""

import codecs
from typing import Any

import msgspec
import pydantic_core
from starlette.exceptions import HTTPException
from starlette.requests import Request

from offerset._errors import InputError

_PIECE = 1 << 16
_DEEPEST_SPLIT = 4  # a batch, its list, a request, its history
_split = msgspec.json.Decoder(dict[str, msgspec.Raw] | list[msgspec.Raw]).decode


async def read_body(request: Request, limit: int) -> bytes:
    parts, size = [], 0
    async for part in request.stream():
        size += len(part)
        if size > limit:
            raise HTTPException(413, f"expected a body of at most {limit} bytes, got more")
        parts.append(part)
    return b"".join(parts)


def parse_json(body: bytes) -> Any:
    """NaN and Infinity are let through, so that the field that holds one can be named."""
    try:
        return _parse(body.removeprefix(codecs.BOM_UTF8), 0)
    except ValueError as error:
        raise InputError(f"expected JSON: {error}", "body") from None


def _parse(text: bytes | msgspec.Raw, depth: int) -> Any:
    """A parser holds the GIL while it runs, so a large body is parsed a piece at a time."""
    if len(text) > _PIECE and depth < _DEEPEST_SPLIT:
        try:
            pieces = _split(text)
        except (msgspec.DecodeError, RecursionError):
            pass
        else:
            if isinstance(pieces, dict):
                return {key: _parse(piece, depth + 1) for key, piece in pieces.items()}
            return [_parse(piece, depth + 1) for piece in pieces]
    return pydantic_core.from_json(bytes(text), cache_strings="keys")
