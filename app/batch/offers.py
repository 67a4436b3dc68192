"""Turns a piece of the histories into a piece of the offers."""

from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from offerset import InputError, Offer
from offerset._model import Request, read_entries
from offerset._serving import OpenIndex


@dataclass(frozen=True)
class Job:
    index: Path
    change_log: str | None
    rules: Request  # each user's history takes the place of its own


class Offerer:
    """Maps the index once."""

    def __init__(self, job: Job, verify: bool = False) -> None:
        self._index = OpenIndex(job.index, job.change_log, verify=verify, follow=False)
        self._rules = job.rules

    def recommend(self, history: list[str]) -> Offer:
        request = self._rules.replaced(history=read_entries(history, "history"))
        return self._index.snapshot().recommend(request)

    def __call__(self, piece: pa.Table) -> pa.Table:
        errors = piece["error"].to_pylist()
        ids: list[list[str] | None] = [None] * len(errors)
        conversions: list[float | None] = [None] * len(errors)
        for row, history in enumerate(piece["history"].to_pylist()):
            if errors[row] is None:
                try:
                    offer = self.recommend(history)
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
