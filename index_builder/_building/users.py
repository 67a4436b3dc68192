"""Sample users, for planning and for measuring the plan."""

from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from offerset import _native
from offerset._model import ChoiceModel, ResolvedHistory
from offerset._search import native_index, tree_parameters
from offerset._store import HISTORY_VECTORS, Arrays, string_table

from .._publishing import GenerationWriter
from .._runtime import parallel_map

User = list[int]  # rows
UserSource = Literal["histories", "catalog", "both"]
_Any = TypeVar("_Any")

_PLANNING, _HELD_OUT = 600, 400
ENOUGH_USERS = 300  # with fewer real histories, users drawn from the catalog make up this number
_NEIGHBOURS = 500
_NEIGHBOURHOODS = 0.5  # found for each user; users share them


@dataclass(frozen=True)
class Users:
    planning: list[User]
    held_out: list[User]
    source: UserSource
    real: list[User]  # those of both groups that are not drawn from the catalog


def answer(
    index: _native.Index, dim: int, user: User, parameters: _native.SearchParameters, k: int = 10
) -> _native.Answer:
    return index.search(ResolvedHistory(user, np.empty((0, dim), np.float32)), parameters, k=k)


def known_users(arrays: Arrays, histories: list[list[str]]) -> list[User]:
    ids = string_table(arrays, "ids")
    users = ([row for row in ids.find(history) if row >= 0] for history in histories)
    return [user for user in users if user]


def write_histories(writer: GenerationWriter, users: list[User]) -> None:
    """Stores real users' histories, so that a compaction plans on them too."""
    if users:
        writer.write("histories.rows", np.concatenate(users).astype(np.uint32))
        writer.write("histories.ends", np.cumsum([len(user) for user in users], dtype=np.uint64))


def stored_histories(arrays: Arrays) -> list[list[str]]:
    if "histories.rows" not in arrays:
        return []
    ids = string_table(arrays, "ids")
    users = np.split(arrays["histories.rows"], arrays["histories.ends"][:-1].tolist())
    return [ids.texts(user.tolist()) for user in users]


def split_users(users: list[_Any], rng: np.random.Generator) -> tuple[list[_Any], list[_Any]]:
    """Returns a sample of the users to plan on, and another to hold out."""
    some = [users[i] for i in rng.permutation(len(users))[: _PLANNING + _HELD_OUT]]
    cut = len(some) * _PLANNING // (_PLANNING + _HELD_OUT)
    return some[:cut], some[cut:]


def sample_users(arrays: Arrays, real: list[User], rng: np.random.Generator) -> Users:
    """Returns two groups that share no user and no neighbourhood."""
    total = _PLANNING + _HELD_OUT
    planning, held_out = split_users(real, rng)
    real = planning + held_out
    missing = max(0, ENOUGH_USERS - len(real)) if real else total
    drawn = missing * _PLANNING // total
    return Users(
        planning + drawn_users(arrays, drawn, rng),
        held_out + drawn_users(arrays, missing - drawn, rng),
        "histories" if not missing else "both" if real else "catalog",
        real,
    )


def drawn_users(arrays: Arrays, count: int, rng: np.random.Generator) -> list[User]:
    """Makes up users, who take 1 to 30 items from the neighbours of 1 to 5 random items."""
    if count == 0:
        return []
    items, dim = arrays["vectors"].shape
    # With no prior, and a no-choice utility that nothing comes near, an offer is a nearest list.
    plain = {name: array for name, array in arrays.items() if name != HISTORY_VECTORS}
    nearest = native_index(plain, [], ChoiceModel(0.1, 10), 0, prior_weight=0)
    parameters = tree_parameters(margin=0.75, patience=100)
    size = min(_NEIGHBOURS, max(10, items // 10))
    anchors = rng.integers(items, size=max(5, int(count * _NEIGHBOURHOODS))).tolist()
    around = parallel_map(
        lambda row: np.array([row, *answer(nearest, dim, [row], parameters, size).rows]), anchors
    )
    users = []
    for _ in range(count):
        interests = rng.choice(len(around), rng.integers(1, 6), replace=False)
        pool = np.unique(np.concatenate([around[i] for i in interests]))
        entries = min(int(rng.integers(1, 31)), (len(pool) + 1) // 2)
        users.append(rng.choice(pool, entries, replace=False).tolist())
    return users
