"""The two things that are stored: events, and records of offers."""

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from .._model import InputError, as_list, finite, instant_of, plain_value, stored_id, unexpected

_FIELDS = ("user", "item", "type", "time", "offer_id", "id")
_LATEST = 1e11  # seconds since 1970; a larger number is in a finer unit
COSINE_STEPS = 2**15 - 1


class Event(NamedTuple):
    user: str
    item: str
    type: str | None
    time: float  # seconds since 1970
    offer_id: str | None
    id: str | None

    def as_dict(self) -> dict[str, Any]:
        """In the form that is posted."""
        moment = datetime.datetime.fromtimestamp(self.time, datetime.UTC)
        return self._asdict() | {"time": moment.isoformat()}


class Shown(msgspec.Struct, array_like=True):
    """All that the choice model saw of an offer, so that a fit needs no index."""

    ids: list[str]
    prices: list[float | None]
    priors: list[float]
    weights: list[float]  # of the user's types; they add up to 1, and without a history are none
    cosines: bytes  # little-endian int16 of [items, types], in units of 1 / COSINE_STEPS

    def cosine_matrix(self) -> NDArray[np.float64]:
        steps = np.frombuffer(self.cosines, "<i2").reshape(len(self.ids), len(self.weights))
        cosines: NDArray[np.float64] = steps / COSINE_STEPS
        return cosines


class OfferRecord(NamedTuple):
    id: str  # starts with `time_ns` in hex, so ids sort by time
    user: str | None
    experiment: str | None
    arm: str | None
    conversion: float | None  # as predicted
    shown: Shown


def offer_id_at(time_ns: int) -> str:
    """The start of the id of an offer that was made then."""
    return f"{max(0, time_ns):016x}"


def read_events(given: Any, now: float) -> list[Event]:
    """Each field is named as in `events[3].time`."""
    events = []
    for position, event in enumerate(as_list(given, "events", "a list of events")):
        if type(event) is not dict and not isinstance(event, Mapping):
            raise unexpected(f"events[{position}]", "an event with a user and an item", event)
        try:
            events.append(_read_event(event, now))
        except InputError as error:
            raise InputError(error.message, f"events[{position}].{error.field}") from None
    return events


def _read_event(event: Mapping[Any, Any], now: float) -> Event:
    for name in event:
        if name not in _FIELDS:
            message = f"there is no such field; the fields are {', '.join(_FIELDS)}"
            raise InputError(message, str(name))

    def optional(name: str) -> str | None:
        return None if (value := event.get(name)) is None else stored_id(value, name)

    def required(name: str) -> str:
        if (value := optional(name)) is None:
            raise InputError("this field is required", name)
        return value

    time = now if event.get("time") is None else _seconds(event["time"])
    return Event(
        required("user"),
        required("item"),
        optional("type"),
        time,
        optional("offer_id"),
        optional("id"),
    )


def _seconds(given: Any) -> float:
    value = plain_value(given)
    if isinstance(value, str):
        seconds = -1.0 if (instant := instant_of(value)) is None else instant / 1e6
    else:
        seconds = finite(value, "time")
    if not 0 <= seconds < _LATEST:
        raise unexpected(
            "time", "a time in ISO 8601, or seconds (not milliseconds) since 1970", given
        )
    return seconds
