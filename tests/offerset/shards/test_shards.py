"""An index in four shards, opened on one machine."""

import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import MODES, clustered, everything, flipped, generation, refusal, rows, succeed, users
from twin import Twin

from index_builder import build_index, compact_index, rollback_index
from offerset import Coverage, IndexFileError, InputError, Recommender
from offerset._serving import ShardServer

RULES = [
    {},
    {"k": 30, "weights": [5, 1, 1, 1, 1, 1, 1, 0]},
    {"filter": {"brand": {"$in": ["b1", "b2"]}, "price": {"$lt": 6}}},
    {"max_per": {"brand": 1}, "k": 9},
    {"pinned": [11, 12, 13], "max_per": {"brand": 2}},
    {"only": [*range(0, 20_000, 9), "nope"], "exclude": list(range(0, 20_000, 18))},
    {"dislikes": [5, 6, "nope"], "include_history": True, "attributes": ["title"]},
]


@pytest.fixture(scope="module")
def sharded(sharded_path):
    return Recommender.open(sharded_path)


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: "+".join(rule))
def test_exact_mode_equals_the_whole_indexs_and_fast_mode_nearly(sharded, shop, rule):
    ratios = []
    for user in users(20_000, 30):
        own, whole = (each.recommend(user, mode="exact", **rule) for each in (sharded, shop))
        assert (own.ids, own.unknown_ids, own.items) == (whole.ids, whole.unknown_ids, whole.items)
        ratios.append(sharded.recommend(user, **rule).conversion / whole.conversion)
    assert np.mean(ratios) >= 0.99


def test_exact_mode_equals_the_twin_where_interests_saturate(make):
    vectors = clustered(3000, 8)
    shop, twin = make(vectors, shards=4, no_choice_utility=0.6), Twin(vectors, 0.1, 0.6)
    for user in users(3000, 20):
        assert rows(shop.recommend(user, mode="exact")) == twin.greedy(
            vectors[user], 10, None, user
        )


def test_other_objectives_and_requests(sharded, shop, shop_vectors):
    people = users(20_000, 30)
    revenue = [
        [s.recommend(u, objective="revenue").revenue for u in people] for s in (sharded, shop)
    ]
    assert np.mean(np.divide(*revenue)) >= 0.99
    covered = [s.recommend(people[0], objective=Coverage(0.8), k=8) for s in (sharded, shop)]
    assert sum(i.gain for i in covered[0].items) == pytest.approx(
        sum(i.gain for i in covered[1].items)
    )
    mixed = ["nope", shop_vectors[3], 50]
    assert sharded.recommend(mixed, mode="exact").items == shop.recommend(mixed, mode="exact").items
    priors = [
        [s.get_item(id_)["prior"] for id_ in s.recommend([], k=300).ids] for s in (sharded, shop)
    ]
    assert priors[0] == priors[1]
    assert sharded.recommend([3], filter={"brand": "none"}).ids == []
    assert len(sharded.recommend([3], filter={"brand": {"$in": iter(["b1"])}}, k=9999).ids) == 2800
    assert sharded.recommend([3], budget_ms=0).degraded
    assert "3" in sharded.sample(3)


@pytest.mark.parametrize(
    "rule",
    [
        {"history": [[0] * 24]},
        {"history": ["\ud800"]},
        {"history": ["nope"], "strict": True},
        {"only": ["nope"], "strict": True},
        {"weights": [1, 2]},
        {"mode": "slow"},
        {"filter": {"colour": 1}},
        {"attributes": ["colour"]},
        {"max_per": {"colour": 1}},
        {"pinned": ["nope"]},
        {"pinned": [7]},
        {"pinned": [1, 2, 4, 5], "k": 3},
        {"pinned": [1, 8, 15], "max_per": {"brand": 2}},
    ],
    ids=lambda rule: "+".join(rule),
)
def test_bad_requests_get_the_same_errors(sharded, shop, rule):
    errors = []
    for each in (sharded, shop):
        with pytest.raises(InputError) as caught:
            each.recommend(**{"history": [3], **rule})
        errors.append(str(caught.value))
    assert errors[0] == errors[1]


def test_live_changes_compaction_and_rollback(sharded_path, own_path, tmp_path):
    path, more = shutil.copytree(sharded_path, tmp_path / "sharded"), clustered(300, seed=4)
    shops = [Recommender.open(path), Recommender.open(own_path)]
    for shop in shops:
        shop.put_items([{"id": f"n{n}", "embedding": v, "prior": 1} for n, v in enumerate(more)])
        shop.patch_item(203, attributes={"colour": "red"})
        shop.delete_item(403)
    for step in (lambda _: None, compact_index, rollback_index):
        step(path)
        shops[0].refresh()
        assert everything(shops[0]) == everything(shops[1])
        for mode in MODES:
            own, whole = (
                s.recommend([3, "n1"], mode=m) for s, m in zip(shops, (mode, "exact"), strict=True)
            )
            assert own.conversion >= 0.99 * whole.conversion
        assert shops[0].recommend([3], filter={"colour": "red"}).ids == ["203"]
    assert shops[0].describe()["shards"] == 4


def test_one_model_is_calibrated_on_the_union(tmp_path):
    people = users(8000, 500)
    build_index(clustered(8000), tmp_path, shards=4, histories=people)
    shop = Recommender.open(tmp_path)
    assert np.median([shop.recommend(u).conversion for u in people]) == pytest.approx(0.05, 0.1)
    assert shop.describe()["quality"]["mean"] >= 0.99
    manifests = [json.loads(p.read_text()) for p in generation(tmp_path).rglob("manifest.json")]
    assert [manifest["model"] for manifest in manifests] == [shop.describe()["model"]] * 5


def test_a_shards_damage_is_refused_by_name(sharded_path, tmp_path):
    index = shutil.copytree(sharded_path, tmp_path / "index")
    for name in ("manifest.json", "vectors.bin"):
        path = generation(index) / "shard-3" / name
        data = path.read_bytes()
        path.write_bytes(flipped(data))
        with pytest.raises(IndexFileError, match=f"shard-3/{name}"):
            Recommender.open(index)
        path.write_bytes(data)


@pytest.fixture(scope="module")
def table():
    """Three pieces long. Only the last shows that `code` is text and `size` not whole."""
    count = 17_000
    return pa.table(
        {
            "id": [f"i{n}" for n in range(count)],
            "embedding": np.random.default_rng(0).integers(-99, 99, (count, 8)).tolist(),
            "code": ["7"] * (count - 1) + ["007"],
            "size": [1] * (count - 1) + [1.5],
            "available": [n % 9 > 0 for n in range(count)],
        }
    )


@pytest.mark.parametrize("form", ["parquet", "csv", "jsonl", "npy"])
def test_a_file_is_read_in_pieces(table, tmp_path, form):
    path, records = tmp_path / f"catalog.{form}", table.to_pylist()
    expected = {r["id"]: {"code": r["code"], "size": r["size"]} for r in records if r["available"]}
    if form == "parquet":
        pq.write_table(table, path)
    elif form == "csv":
        path.write_text(
            "\n".join(
                ";".join(map(str, r)) for r in [table.schema.names, *map(dict.values, records)]
            )
        )
    elif form == "jsonl":
        path.write_text("\n".join(map(json.dumps, records)))
    else:
        np.save(path, table["embedding"].to_pylist())
        expected = {str(n): {} for n in range(len(records))}
    flags = ("--shards", 2, "--target-quality", 0.5, "--no-choice-utility", 1)
    assert "17,000 items" in succeed("build", path, "--out", tmp_path / "index", *flags).stdout
    shop = Recommender.open(tmp_path / "index")
    assert everything(shop) == expected
    last = shop.get_item(list(expected)[-1])["embedding"]
    assert last == pytest.approx(
        records[-1]["embedding"] / np.linalg.norm(records[-1]["embedding"]), 1e-6
    )


def test_mistakes_name_the_row_in_the_file(table, tmp_path):
    def message(last, *flags):
        pq.write_table(
            pa.concat_tables([table, pa.table(last, table.schema)]), tmp_path / "c.parquet"
        )
        return refusal("build", tmp_path / "c.parquet", "--out", tmp_path / "index", *flags)

    assert "rows 9000 and 17000" in message(table[9000:9001].to_pydict(), "--shards", 3)
    zero = table[:1].to_pydict() | {"id": ["z"], "embedding": [[0] * 8]}
    assert "'z' (row 17000, counting from 0) is all zeros" in message(zero, "--shards", 3)
    assert "needs --shards" in message(zero, "--ray", "local")
    with pytest.raises(InputError, match="leave a shard empty"):
        build_index(np.eye(3), tmp_path / "index", shards=4)


def test_a_shard_answers_workers_on_either_side_of_a_build(tmp_path):
    build_index(np.eye(3), tmp_path, ids=list("abc"))
    server, first = ShardServer(tmp_path, None, 0), Recommender.open(tmp_path)
    origin = first.describe()["version"]
    first.delete_item("a")
    build_index(np.eye(2), tmp_path, changes="drop")
    second = Recommender.open(tmp_path).describe()["version"]
    assert server.snapshot_of(second, 0).counts() == (2, 2)
    server.index.refresh()
    assert server.snapshot_of(origin, 1).ids_after("", 9) == ["b", "c"]


def test_a_shard_answers_while_the_database_is_down(tmp_path, postgres):
    address = postgres.new_database()
    build_index(clustered(100), tmp_path, shards=2, change_log=address)
    server, shop = ShardServer(tmp_path, address, 0), Recommender.open(tmp_path, change_log=address)
    origin, before = shop.describe()["version"], server.index.snapshot().counts()
    postgres.crash()
    try:
        assert server.snapshot_of(origin, 1).counts() == before
    finally:
        postgres.start()
