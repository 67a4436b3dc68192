"""Turns a piece of the histories into a piece of the offers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from offerset import InputError, Recommender


@dataclass(frozen=True)
class Job:
    index: Path
    change_log: str | None
    rules: dict[str, Any]  # a request's fields, less its history


class Offerer:
    """Maps the index once."""

    def __init__(self, job: Job, verify: bool = False) -> None:
        shop = Recommender.open(job.index, verify=verify, change_log=job.change_log)
        self.recommend, self._rules = shop.recommend, {"attributes": [], **job.rules}

    def __call__(self, piece: pa.Table) -> pa.Table:
        errors = piece["error"].to_pylist()
        ids: list[list[str] | None] = [None] * len(errors)
        conversions: list[float | None] = [None] * len(errors)
        for row, history in enumerate(piece["history"].to_pylist()):
            if errors[row] is None:
                try:
                    offer = self.recommend(history, **self._rules)
                    ids[row], conversions[row] = offer.ids, offer.conversion
                except InputError as error:
                    errors[row] = str(error)
        return pa.table(
            {
                "user": piece["user"],
                "ids": pa.array(ids, pa.list_(pa.string())),
                "conversion": pa.array(conversions, pa.float64()),
                "error": pa.array(errors, pa.string()),
            }
        )
