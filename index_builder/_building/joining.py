"""Makes one generation of built shards, and measures what their union gives."""

from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from offerset import Offer, _native
from offerset._model import ChoiceModel, Request, ResolvedEntries, answer_of
from offerset._search import Listing, Snapshot
from offerset._shards import CandidateUnion, ShardAnswer, ShardQuery, look_up, search_shard
from offerset._store import Arrays, Generation, Manifest, Quality, map_arrays, shard_folder

from .._publishing import GenerationWriter, write_manifest
from .._runtime import TaskRunner, parallel_map
from .calibrate import calibrated_model
from .planner import quality_of, ratios_of
from .users import ENOUGH_USERS, drawn_users

_HELD_OUT = "held_out"
_User = dict[str, NDArray[np.float32]]  # the history's vectors, by id


def held_out_of(arrays: Arrays) -> list[list[str]]:
    stored = arrays[_HELD_OUT].tobytes()
    return msgspec.json.decode(stored, type=list[list[str]])


def join_shards(
    folder: Path,
    shards: list[Manifest],
    histories: list[list[str]],
    run: TaskRunner,
    *,
    calibrate_again: bool = False,
) -> Manifest:
    """Writes the shards' manifests, and returns the generation's. Each task opens one shard."""

    def on_each(function: Any, *arguments: Any) -> list[Any]:
        calls = [(shard_folder(folder, n), each, *arguments) for n, each in enumerate(shards)]
        return run(function, calls)

    looked_up, medians = zip(*on_each(_look_up, list({*chain(*histories)})), strict=True)
    vectors = {id_: vector for found in looked_up for id_, vector in found.items()}
    real = [user for ids in histories if (user := {i: vectors[i] for i in ids if i in vectors})]
    missing = max(0, ENOUGH_USERS - len(real))
    users = real + run(_draw, [(shard_folder(folder, 0), shards[0], missing)])[0]
    if calibrate_again:  # among more items, offers are better than the first shard's were
        model = _calibrated(shards[0], users, on_each(_search, users, "fast"))
        shards = [replace(shard, model=model) for shard in shards]
    quality = _measured(shards[0], users, *(on_each(_search, users, m) for m in ("fast", "exact")))

    writer = GenerationWriter(folder)
    writer.write(_HELD_OUT, np.frombuffer(msgspec.json.encode(histories), np.uint8))
    source: Any = "histories" if not missing else "both" if real else "catalog"
    return replace(
        shards[0],
        items=sum(shard.items for shard in shards),
        available=sum(shard.available for shard in shards),
        largest_prior=max(shard.largest_prior for shard in shards),
        levels=[],
        quality=replace(quality, users_from=source),
        arrays=writer.infos,
        shards=[write_manifest(shard_folder(folder, n), each) for n, each in enumerate(shards)],
        median_prior=float(np.median(medians)),
    )


def _open(folder: Path, manifest: Manifest) -> Snapshot:
    return Snapshot.of(Generation(folder, manifest, map_arrays(folder, manifest)))


def _look_up(folder: Path, manifest: Manifest, ids: list[str]) -> tuple[_User, float]:
    snapshot = _open(folder, manifest)
    return look_up(snapshot, ids), snapshot.generation.median_prior


def _draw(folder: Path, manifest: Manifest, count: int) -> list[_User]:
    snapshot, rng = _open(folder, manifest), np.random.default_rng([manifest.seed, 1])
    users = drawn_users(snapshot.generation.arrays, count, rng)
    return [look_up(snapshot, snapshot.rows.ids.texts(user)) for user in users]


def _request(user: _User, mode: str = "fast") -> Request:
    history = ResolvedEntries([_native.ELSEWHERE] * len(user), np.array(list(user.values())))
    return Request([]).replaced(history=history, exclude=list(user), mode=mode, attributes=[])


def _search(folder: Path, manifest: Manifest, users: list[_User], mode: str) -> list[ShardAnswer]:
    snapshot = _open(folder, manifest)
    queries = (ShardQuery(_request(user, mode), Listing()) for user in users)
    return parallel_map(partial(search_shard, snapshot), queries)


def _offers(manifest: Manifest, users: list[_User], found: list[list[ShardAnswer]]) -> list[Offer]:
    """`found` is by shard, and then by user."""
    union = CandidateUnion(Generation(Path(), manifest, {}), {})
    pairs = zip(users, zip(*found, strict=True), strict=True)
    return [union.choose(list(own), _request(user)) for user, own in pairs]


def _measured(
    manifest: Manifest,
    users: list[_User],
    fast: list[list[ShardAnswer]],
    exact: list[list[ShardAnswer]],
) -> Quality:
    """Against greedy over the candidates of every shard's `exact` mode."""
    offers, best = _offers(manifest, users, fast), _offers(manifest, users, exact)
    logs = (
        np.array([answer_of(offer).log_conversion for offer in each]) for each in (offers, best)
    )
    candidates = float(np.mean([offer.candidates for offer in offers]))
    return quality_of(manifest.quality.target, candidates, ratios_of(*logs))


def _calibrated(
    manifest: Manifest, users: list[_User], found: list[list[ShardAnswer]]
) -> ChoiceModel:
    items = {item.id: item for shard in found for each in shard for item in each.items}
    vectors = {id_: np.frombuffer(item.embedding, np.float32) for id_, item in items.items()}
    vectors |= {id_: vector for user in users for id_, vector in user.items()}
    rows = {id_: row for row, id_ in enumerate(vectors)}
    prior = np.array([items[id_].prior if id_ in items else 0 for id_ in rows], np.float32)
    offered = {
        tuple(rows[id_] for id_ in user): [rows[id_] for id_ in offer.ids]
        for user, offer in zip(users, _offers(manifest, users, found), strict=True)
    }
    return calibrated_model(
        np.array(list(vectors.values())),
        prior,
        manifest.model.sigma,
        [list(user) for user in offered],
        lambda _: lambda user: offered[tuple(user)],
    )
