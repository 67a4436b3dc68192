"""Offers from a real index, built and queried as a user would."""

import tempfile
import warnings
from pathlib import Path

from offerset import Offer, QualityWarning, Recommender
from offerset._model import ChoiceModel, Mode

from .._building import User, build_generation
from .._catalog import Catalog
from .._learning import OFFER
from .._options import BuildOptions
from .._runtime import Progress


def served_offers(
    catalog: Catalog,
    model: ChoiceModel | None,
    planning: list[User],
    users: list[User],
    seed: int,
    mode: Mode = "fast",
) -> list[Offer]:
    """Builds an index, and returns each user's offer.

    The catalog's ids, and so the items of users and offers, are row numbers.
    """
    catalog.model, catalog.histories = model, [list(map(str, user)) for user in planning]
    with tempfile.TemporaryDirectory(prefix="offerset-") as folder:
        with warnings.catch_warnings(action="ignore", category=QualityWarning):
            build_generation(
                catalog, Path(folder), BuildOptions(seed=seed), Progress(visible=False)
            )
        recommender = Recommender.open(folder)
        return [recommender.recommend(user, k=OFFER, mode=mode) for user in users]


def rows_of(offers: list[Offer]) -> list[list[int]]:
    return [list(map(int, offer.ids)) for offer in offers]
