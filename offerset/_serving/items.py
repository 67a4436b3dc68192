"""Checks the items and fields that users send, and turns them into changes."""

import math
import numbers
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _native
from .._model import checks as _request
from .._model.errors import InputError, shown, unexpected
from .._store.attributes import Value
from .._store.changes import Patch, Put
from .._store.manifest import LARGEST_PRIOR

_PUT = ("id", "embedding", "prior", "price", "available", "attributes")
_FIELDS = frozenset(_PUT)


def read_id(value: Any, field: str = "id") -> str:
    if type(value) is not str:
        if not isinstance(value, str | int | np.integer) or isinstance(value, bool):
            raise unexpected(field, "an item id (text or an integer)", value)
        value = str(value)
    if not value:
        raise unexpected(field, "an item id that is not empty", value)
    return value if value.isascii() else _unicode(value, field)


def read_puts(items: Any, dimension: int) -> list[Put]:
    """Each field is named as in `items[3].price`."""
    puts: list[Put] = []
    packed: list[bytes] = []
    places: dict[str, int] = {}
    for place, item in enumerate(_request.as_list(items, "items", "a list of items")):
        if type(item) is not dict and not isinstance(item, Mapping):
            raise unexpected(f"items[{place}]", "an item with an id and an embedding", item)
        try:
            puts.append(_read_put(item))
            packed.append(_request.packed(item["embedding"], dimension, "embedding"))
            if (first := places.setdefault(puts[-1].id, place)) != place:
                raise InputError(f"{shown(puts[-1].id)} is also the id of items[{first}]", "id")
        except InputError as error:
            raise InputError(error.message, f"items[{place}].{error.field}") from None
    unit = np.empty((len(puts), dimension), np.float32)
    if invalid := _native.normalise(np.frombuffer(b"".join(packed)).reshape(unit.shape), unit):
        raise _request.invalid_embedding(f"items[{invalid[0]}].embedding")
    data, size = unit.tobytes(), 4 * dimension
    for place, put in enumerate(puts):
        put.embedding = data[place * size : (place + 1) * size]
    return puts


def _read_put(item: Mapping[Any, Any]) -> Put:
    if not _FIELDS.issuperset(item):
        odd = next(name for name in item if name not in _FIELDS)
        raise InputError(f"there is no such field; the fields are {', '.join(_PUT)}", str(odd))
    if "id" not in item or "embedding" not in item:
        raise InputError("this field is required", "embedding" if "id" in item else "id")
    put = Put(read_id(item["id"]), b"", None, True, {})
    if len(item) > 2:
        given = read_patch(put.id, {name: x for name, x in item.items() if x is not None})
        put.prior, put.attributes = given.prior, given.attributes
        put.available = given.available is not False
    return put


def read_patch(id_: str, fields: Mapping[str, Any]) -> Patch:
    patch = Patch(id_, None, None, {})
    if "prior" in fields:
        patch.prior = _request.finite(fields["prior"], "prior")
        if abs(patch.prior) > LARGEST_PRIOR:
            expected = f"a log-popularity between -{LARGEST_PRIOR} and {LARGEST_PRIOR}"
            raise unexpected("prior", expected, fields["prior"])
    if "available" in fields:
        patch.available = _request.flag(fields["available"], "available")
    attributes = fields.get("attributes", {})
    if not isinstance(attributes, Mapping):
        raise unexpected("attributes", 'values by name, such as {"brand": "Acme"}', attributes)
    for name, value in attributes.items():
        if not isinstance(name, str) or not name:
            raise unexpected("attributes", "names as text", name)
        patch.attributes[_unicode(name, "attributes")] = _value(value, f"attributes.{name}")
    if "price" in fields or "price" in attributes:
        price = fields.get("price", attributes.get("price"))
        price = None if price is None else _request.non_negative(price, "price") + 0.0
        if patch.attributes.get("price", price) != price:
            raise InputError("is also among the attributes, with another value", "price")
        patch.attributes["price"] = price
    return patch


def _unicode(text: str, field: str) -> str:
    try:
        return text.encode().decode()
    except UnicodeError:
        raise InputError("expected valid Unicode, got a lone surrogate", field) from None


def _text(text: str, field: str) -> str:
    """Composed, as the builder stores it."""
    if type(text) is str and text.isascii():
        return text
    return unicodedata.normalize("NFC", _unicode(text, field))


def _value(value: Any, field: str) -> Value:
    if isinstance(value, np.generic | np.ndarray):
        value = float(str(value)) if isinstance(value, np.floating) else value.tolist()
    if isinstance(value, str):
        return _text(value, field)
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value) + 0.0  # -0.0 becomes 0.0
    if isinstance(value, list | tuple) and all(isinstance(each, str) for each in value):
        return [_text(each, field) for each in value]
    raise unexpected(field, "text, a finite number, true, false, null or a list of texts", value)


def as_item(put: Put, names: list[str]) -> dict[str, Any]:
    """In the form that `put_items` takes. Numbers have the fewest digits that float32 needs."""
    return {
        "id": put.id,
        "embedding": [float(str(x)) for x in np.frombuffer(put.embedding, np.float32)],
        "prior": float(str(np.float32(put.prior or 0))),
        "price": put.attributes.get("price"),
        "available": put.available,
        "attributes": {name: put.attributes.get(name) for name in names if name != "price"},
    }
