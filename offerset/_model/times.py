"""The forms in which a time may be written. Files and the API both take them."""

import datetime
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

from .checks import finite
from .errors import InputError, shown, unexpected
from .values import instant_of, plain_value

# Since 1973, epoch seconds, milliseconds and finer units have ranges that do not overlap.
LARGEST_SECONDS = 1e11
# Patterns for strptime, once a date's punctuation has been made / and any comma dropped.
CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p", " %H:%M:%S %z")
NAMED_DATES = ("%Y/%m/%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d/%b/%y", "%d/%b/%Y")
NUMBERED_DATES = {"dmy": ("%d/%m/%y", "%d/%m/%Y"), "mdy": ("%m/%d/%y", "%m/%d/%Y")}
# A date as one number, such as 20240131, perhaps with the time of day after it.
PACKED_DATE = r"(19|20)\d\d(0[1-9]|1[012])([0-2]\d|3[01])(([01]\d|2[0-3])[0-5]\d[0-5]\d)?"

_NUMBER = re.compile(r"\+?(\d+|\d{1,3}(,\d{3})+)(\.\d*)?([eE][-+]?\d+)?")
_CLOCK = re.compile(r"[ T](?=\d\d?:\d\d)")
_UTC = re.compile(r" ?(UTC|GMT|Z)$")
_EXPECTED = "a time such as 2024-01-31T14:05:00Z, or seconds or milliseconds since 1970"


def microseconds_of(given: Any, field: str) -> int:
    """Returns a time as microseconds since 1970. Without a zone it is in UTC."""
    value = plain_value(given)
    if isinstance(value, str) and not _NUMBER.fullmatch(value := value.strip()):
        found = instant_of(value)
        found = _from_other_forms(value, field) if found is None else found
    else:
        number = finite(float(value.replace(",", "")) if isinstance(value, str) else value, field)
        found = _from_number(number)
    if found is None or found < 0:
        raise unexpected(field, _EXPECTED, given)
    return found


def _from_number(number: float) -> int | None:
    if number.is_integer() and re.fullmatch(PACKED_DATE, digits := f"{number:.0f}"):
        return instant_of(f"{digits[:4]}-{digits[4:6]}-{digits[6:8]}T{digits[8:] or '00'}")
    for _ in range(3):
        number = number / 1000 if number > LARGEST_SECONDS else number
    return round(1e6 * number) if 0 <= number < LARGEST_SECONDS else None


def _from_other_forms(text: str, field: str) -> int | None:
    if len(text) > 64:
        return None
    if re.match(r"\d{8}T\d", text):
        return instant_of(f"{text[:4]}-{text[4:6]}-{text[6:]}")
    tidy = re.sub(r",?\s+", " ", re.sub(r"^(\w+)[-./](\w+)[-./](\d+)\.?", r"\1/\2/\3", text))
    date, *clock = _CLOCK.split(tidy, maxsplit=1)
    days = _readings(date)
    if len(days) > 1:
        problem = f"day and month cannot be told apart in {shown(text)}; write it as 2024-01-31"
        raise InputError(problem, field)
    time_of_day = " " + _UTC.sub("", clock[0]) if clock else ""
    for form in (*CLOCKS, " %H:%M:%S%z", " %H:%M:%S.%f%z") if days else ():
        with suppress(ValueError):
            moment = datetime.datetime.strptime(time_of_day, form).timetz()
            return instant_of(datetime.datetime.combine(days[0], moment).isoformat())
    return None


@lru_cache(1024)
def _readings(date: str) -> tuple[datetime.date, ...]:
    found = set()
    for form in (*NAMED_DATES, *NUMBERED_DATES["dmy"], *NUMBERED_DATES["mdy"]):
        with suppress(ValueError):
            found.add(datetime.datetime.strptime(date, form).date())
    return tuple(found)
