"""Reads the values of command-line flags."""

import argparse
import contextlib
import csv
import json
import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any


def rate(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a share between 0 and 1, like 0.05, got {text!r}")


def within(least: int, most: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not (text.isdecimal() and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"expected {least} to {most}, got {text!r}")
        return int(text)

    return whole_number


def cells(text: str) -> list[str]:
    """Reads a row of CSV, so that an id with a comma can be quoted."""
    row = next(csv.reader([",".join(text.splitlines())], skipinitialspace=True), [])
    return [cell.strip() for cell in row if cell.strip()]


def entries(text: str) -> list[Any]:
    """Reads ids as `cells` does, or a JSON list that holds embeddings."""
    with contextlib.suppress(ValueError, RecursionError):
        written = json.loads(text)
        if isinstance(written, list) and any(isinstance(each, list | dict) for each in written):
            return written
    return cells(text)


def weights(text: str) -> list[float]:
    return [float(cell) for cell in cells(text)]


def conditions(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        example = """'{"brand": "Acme"}'"""
        raise argparse.ArgumentTypeError(f"expected JSON such as {example}: {error}") from None


def caps(text: str) -> Any:
    """Reads NAME=N,... or, as over HTTP, a JSON object."""
    if text.lstrip().startswith("{"):
        return conditions(text)
    pairs = [cell.rpartition("=") for cell in cells(text)]
    if not all(name and most.strip().isdecimal() for name, _, most in pairs):
        raise argparse.ArgumentTypeError(f"expected caps such as brand=2, got {text!r}")
    return {name.strip(): int(most) for name, _, most in pairs}


def moment(text: str) -> float:
    """Returns epoch seconds. A time without a zone is in UTC, as in a log."""
    with contextlib.suppress(ValueError):
        found = datetime.fromisoformat(text)
        return (found if found.tzinfo else found.replace(tzinfo=UTC)).timestamp()
    with contextlib.suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a date like 2024-01-31, or a number, got {text!r}")


def event_weights(text: str) -> dict[str, float]:
    with contextlib.suppress(ValueError):
        pairs = [cell.rpartition("=") for cell in cells(text)]
        found = {kind.strip(): float(weight) for kind, _, weight in pairs}
        if all(found) and all(0 <= x <= 1e6 for x in found.values()) and any(found.values()):
            return found
    raise argparse.ArgumentTypeError(f"expected weights such as view=1,purchase=5, got {text!r}")
