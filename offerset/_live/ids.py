"""Ids and their rows, after changes."""

from collections.abc import Sequence

from .. import _native

# A linked list, the newest first: a batch, the id's row from then on (UNKNOWN if it was deleted),
# and the version before.
IdVersion = tuple[int, int, "IdVersion | None"]


class ChangedIds:
    """The id table as of one batch.

    Later batches add to `versions` and `added`, and do not show here.
    """

    def __init__(
        self,
        stored: _native.StringTable,
        versions: dict[str, IdVersion],
        added: list[str],
        batch: int,
    ) -> None:
        self._stored, self._count = stored, len(stored)
        self._versions, self._added, self._batch = versions, added, batch

    def find(self, texts: Sequence[str], /) -> list[int]:
        rows = self._stored.find(texts)
        for position, version in enumerate(map(self._versions.get, texts)):
            while version and version[0] > self._batch:
                version = version[2]
            if version:
                rows[position] = version[1]
        return rows

    def texts(self, rows: Sequence[int], /) -> list[str]:
        count, added = self._count, self._added
        stored = iter(self._stored.texts([row for row in rows if row < count]))
        return [next(stored) if row < count else added[row - count] for row in rows]
