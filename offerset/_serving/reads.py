"""One item, or a page of them."""

from typing import Any

from .._model import UnknownItemError, shown, whole_number
from .._shards import AnySnapshot
from .items import as_item, read_id


def get_item(snapshot: AnySnapshot, id_: str) -> dict[str, Any]:
    if not (found := snapshot.items([id_])):
        raise unknown_item(id_)
    return as_item(found[0], list(snapshot.schema().kinds))


def list_items(snapshot: AnySnapshot, limit: Any, after: Any) -> dict[str, Any]:
    """Returns a page of items in the order of their ids.

    That order holds through changes and new generations, as the order of rows would not.
    """
    count = whole_number(limit, "limit")
    ids = snapshot.ids_after("" if after in (None, "") else read_id(after, "after"), count + 1)
    names = list(snapshot.schema().kinds)
    return {
        "items": [as_item(put, names) for put in snapshot.items(ids[:count])],
        "next": ids[count - 1] if len(ids) > count else None,
    }


def unknown_item(id_: str) -> UnknownItemError:
    return UnknownItemError(f"{shown(id_)} is not in the catalog", "id")
