"""An event, and the checks of one that is posted."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

from .._model import (
    InputError,
    amount_of,
    as_list,
    finite,
    is_no_user,
    microseconds_of,
    plain_value,
    stored_id,
    unexpected,
)

_FIELDS = ("user", "item", "type", "time", "offer_id", "id", "quantity", "price", "order")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
MOST_AHEAD = 300 * 10**6  # microseconds; a time further ahead is from a wrong clock
LARGEST_AMOUNT = 1e15  # so that no sum of squares in a report overflows


class Event(NamedTuple):
    user: str
    item: str
    type: str | None
    time: int  # microseconds since 1970
    offer_id: str | None = None
    id: str | None = None
    quantity: float | None = None
    price: float | None = None  # of one unit
    order: str | None = None
    list_price: float | None = None  # the catalog's when the event arrived, if it has no price
    sent_time: int | None = None  # the time that it came with, if that was too far ahead

    def as_dict(self) -> dict[str, Any]:
        """Returns the event in the form that is posted."""
        moment = _EPOCH + datetime.timedelta(microseconds=self.time)
        fields = dict(zip(_FIELDS, self, strict=False)) | {"time": moment.isoformat()}
        return {n: x for n, x in fields.items() if x is not None or n in _FIELDS[:6]}


def read_events(given: Any, now: int) -> list[Event]:
    """Checks posted events. Those that belong to nobody are left out, as the rows of a log are."""
    events = []
    for position, event in enumerate(as_list(given, "events", "a list of events")):
        if type(event) is not dict and not isinstance(event, Mapping):
            raise unexpected(f"events[{position}]", "an event with a user and an item", event)
        try:
            if checked := _read_event(event, now):
                events.append(checked)
        except InputError as error:
            raise InputError(error.message, f"events[{position}].{error.field}") from None
    return events


def _read_event(event: Mapping[Any, Any], now: int) -> Event | None:
    given: dict[str, Any] = dict.fromkeys(_FIELDS)
    for name, value in event.items():
        if name not in given:
            message = f"there is no such field; the fields are {', '.join(_FIELDS)}"
            raise InputError(message, str(name))
        if value is not None and not (
            name in ("user", "order") and type(value) is str and not value
        ):
            given[name] = _CHECKS.get(name, stored_id)(value, name)
    for name in ("item",) if given["order"] else ("user", "item"):
        if given[name] is None:
            raise InputError("this field is required, and cannot be empty", name)
    if given["order"] and is_no_user(given["order"]):
        given["order"] = None
    if given["user"] is None or is_no_user(given["user"]):
        stand_in = next((name for name in ("order", "offer_id") if given[name]), None)
        if stand_in is None:
            return None
        given["user"] = stored_id(f"{stand_in}:{given[stand_in]}", stand_in)
    time = given["time"]
    if time is None or time > now + MOST_AHEAD:
        return Event._make([*(given | {"time": now}).values(), None, time])
    return Event(*given.values())


def _amount(value: Any, field: str) -> float:
    """Trackers often send numbers as text."""
    number = amount_of(plain_value(value))
    try:
        number = float(number) if isinstance(number, str) else number
    except ValueError:
        raise unexpected(field, "a number", value) from None
    least = 0 if field == "price" else -LARGEST_AMOUNT
    if not least <= finite(number, field) <= LARGEST_AMOUNT:
        raise unexpected(field, f"a number from {least:g} to {LARGEST_AMOUNT:g}", value)
    return float(number) + 0.0  # SQLite would store -0.0 as 0.0, against the row's checksum


_CHECKS: dict[str, Any] = {"time": microseconds_of, "quantity": _amount, "price": _amount}
