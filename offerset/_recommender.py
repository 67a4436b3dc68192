"""The library's way in: offers from an index, and changes to its items."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from ._live.opening import open_log
from ._model.checks import History, ItemId
from ._model.errors import IndexFileError, OffersetError
from ._model.objectives import Objective
from ._model.offer import Offer
from ._search import engine as _engine
from ._serving import writes
from ._serving.description import describe
from ._serving.items import read_id
from ._serving.open_index import Follower
from ._serving.replica import Role

Mode = Literal["fast", "full", "exact"]
_UNCHANGED: Any = ...


class Recommender:
    """A memory-mapped index. Make one with `open`; any number of threads may share it."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        *,
        verify: bool = True,
        follow: bool = False,
        change_log: str | None = None,
    ) -> Self:
        """Open the index in the folder `path`. It sees changes that others make to its items.

        Args:
            verify: Check every byte against its checksum, which also loads the page cache.
            follow: Read changes in the background instead of before a call, and switch to each new
                generation, as the server does.
            change_log: The PostgreSQL URL of a change log that several hosts share. By default
                OFFERSET_CHANGE_LOG, and without that the log is in the folder.

        Raises:
            IndexFileError: If the index is missing, damaged or too new.
        """
        _engine.choose_instruction_set()
        folder = Path(path).absolute()
        log = open_log(folder, change_log)
        return cls(Follower(folder, log, verify=verify, follow=follow, role=Role()))

    def recommend(
        self,
        history: History,
        *,
        weights: ArrayLike | None = None,
        k: int = 10,
        mode: Mode = "fast",
        budget_ms: float | None = None,
        exclude: Iterable[ItemId] | None = None,
        include_history: bool = False,
        strict: bool = False,
        filter: Mapping[str, Any] | None = None,
        only: Iterable[ItemId] | None = None,
        pinned: Iterable[ItemId] | None = None,
        max_per: Mapping[str, int] | None = None,
        dislikes: History | None = None,
        objective: Literal["conversion", "revenue"] | Objective = "conversion",
        attributes: Iterable[str] | None = None,
    ) -> Offer:
        """The set of at most `k` items that this user is most likely to choose from.

        Args:
            history: Item ids, embeddings, a mix of both, or an (m, d) array. An empty history
                gives the items with the highest prior.
            weights: One non-negative number for each entry. Equal by default.
            k: The most items to offer.
            mode: `fast` follows the plan that the builder measured, `full` reads every cell as
                well, and `exact` is greedy over the whole catalog.
            budget_ms: Stop searching after this long, and answer with the best set so far.
            exclude: Ids never to offer.
            include_history: Allow the history's own items.
            strict: Refuse unknown ids in `history`, `only` and `dislikes` instead of skipping them.
            filter: Conditions on attributes, such as `{"brand": "Acme", "price": {"$lte": 5}}`.
            only: Choose among these ids alone.
            pinned: Ids that must be in the offer. They come first, and count toward `k`.
            max_per: The most items for each value of an attribute, such as `{"brand": 2}`.
            dislikes: Entries like those of `history`. An item nearer to one of them than to every
                history entry is left out.
            objective: What to maximise: `conversion`, `revenue`, for which the offer may be
                shorter than `k`, or an `Objective`.
            attributes: The names of the attributes to return. All by default.

        Raises:
            InputError: With the field at fault.
        """
        snapshot = self._follower.snapshot()
        try:
            return snapshot.recommend(
                *(history, weights, k, mode, budget_ms, exclude, include_history, strict),
                *(filter, only, pinned, max_per, dislikes, objective, attributes),
            )
        except (ValueError, IndexError) as error:
            if isinstance(error, OffersetError) or not isinstance(objective, str):
                raise
            raise IndexFileError(f"{snapshot.generation.folder} is damaged: {error}") from error

    def put_items(self, items: Iterable[Mapping[str, Any]]) -> None:
        """Add or replace items: all of them, durably, or none.

        Each has an `id` and an `embedding`, and may have `prior`, `price`, `available` and
        `attributes`. Without a `prior` it keeps its old one, or gets the generation's median.

        Raises:
            InputError: With the field at fault.
            ChangeLogError: If the change cannot be stored.
        """
        writes.put(self._follower, items)

    def get_item(self, id: ItemId) -> dict[str, Any]:
        """An item in the form that `put_items` takes. Raises UnknownItemError."""
        return writes.get(self._follower.snapshot(), read_id(id))

    def patch_item(
        self,
        id: ItemId,
        *,
        prior: float = _UNCHANGED,
        price: float | None = _UNCHANGED,
        available: bool = _UNCHANGED,
        attributes: Mapping[str, Any] = _UNCHANGED,
    ) -> dict[str, Any]:
        """Change the given fields and attributes, durably, and return the item.

        None removes a price or an attribute's value. Raises as `get_item` and `put_items` do.
        """
        fields = {"prior": prior, "price": price, "available": available, "attributes": attributes}
        given = {name: value for name, value in fields.items() if value is not _UNCHANGED}
        return writes.patch(self._follower, read_id(id), given)

    def delete_item(self, id: ItemId) -> None:
        """Remove an item, durably. Raises as `get_item` and `put_items` do."""
        writes.delete(self._follower, read_id(id))

    def refresh(self) -> None:
        """Switch to the folder's current generation, and read all changes made so far."""
        self._follower.refresh()

    def sample(self, u: ItemId | ArrayLike, repetition: int = 0) -> list[str]:
        """The ids that one repetition's levels return for `u`, an item id or an embedding.

        This is one draw of the paper's locality-sensitive sampling: `u`'s bucket in every table,
        and the level that is read whole. No rule applies, and the order means nothing.
        """
        return self._follower.snapshot().sample(u, repetition)

    def describe(self) -> dict[str, Any]:
        """The index's size, model, plan and measured quality, as `GET /index` returns them."""
        return describe(self._follower.snapshot(), self._follower.replica.pending)
