"""Compaction, rollback, and builds over live changes."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import (
    COMMAND,
    clustered,
    everything,
    generation,
    refusal,
    succeed,
    users,
)

from index_builder import build_index, compact_index, rollback_index
from index_builder._building import compact
from offerset import ChangeLogError, InputError, OffersetError, Recommender

pytestmark = pytest.mark.usefixtures("each_log")
NEW = {"id": "new", "embedding": [1, 1, 0]}


def rebuild(path, **options):
    """With retrained vectors, and without c."""
    build_index(-np.eye(3), path, **{"ids": list("abz"), "price": [1, 2, 3], **options})


def ids(path):
    return set(everything(Recommender.open(path)))


@pytest.fixture
def changed(tiny_path):
    shop = Recommender.open(tiny_path)
    shop.put_items([NEW])
    shop.patch_item("a", price=9)
    shop.patch_item("c", price=9)
    shop.delete_item("b")
    return tiny_path


def test_compaction_keeps_the_items_the_model_and_the_settings(tmp_path):
    options = {"family": "hyperplane", "levels": 4, "repetitions": 3, "target_quality": 0.9}
    build_index(clustered(3000), tmp_path, histories=users(3000, 400), sigma=0.3, **options)
    shop = Recommender.open(tmp_path)
    assert "no changes" in succeed("compact", tmp_path).stdout
    shop.patch_item(5, attributes={"tags": [], "ok": False})
    before, items = shop.describe(), everything(shop)
    assert "Folded 1 change into version 000002-" in succeed("compact", tmp_path).stdout
    shop.refresh()
    after = shop.describe()
    assert (everything(shop), before["pending_changes"], after["pending_changes"]) == (items, 1, 0)
    assert after["model"] == before["model"]
    assert (after["quality"]["target"], after["quality"]["users_from"]) == (0.9, "histories")
    plans = [[(x["family"], len(x["items"])) for x in d["plan"]["levels"]] for d in (before, after)]
    assert plans[0] == plans[1]


def test_changes_made_during_a_compaction_stay(changed, monkeypatch):
    shop, publish = Recommender.open(changed), compact.publish_staged

    def late(*arguments):
        shop.delete_item("new")
        publish(*arguments)
        shop.patch_item("a", prior=3)  # by a reader that is still on the old generation

    monkeypatch.setattr(compact, "publish_staged", late)
    assert compact_index(changed) == 4
    after = Recommender.open(changed)
    assert (set(everything(after)), after.get_item("a")["prior"]) == ({"a", "c"}, 3)


def test_the_log_forgets_what_later_changes_undo(tiny_path):
    shop, idle = Recommender.open(tiny_path), Recommender.open(tiny_path)
    shop.patch_item("a", attributes={"title": "kept"})
    for turn in range(3):
        for price in range(10):
            shop.patch_item("a", price=price + turn)
            shop.put_items([{**NEW, "price": price + turn}])
        compact_index(tiny_path)
    with pytest.raises(InputError, match="drop 23 live changes"):  # 3, and the last turn's 20
        rebuild(tiny_path)
    assert everything(idle) == everything(shop)
    rebuild(tiny_path, changes="keep")
    found = everything(Recommender.open(tiny_path))
    assert (found["a"], found["new"]["price"]) == ({"price": 11, "title": "kept"}, 11)
    assert len(list((tiny_path / "generations").iterdir())) == 2


@pytest.mark.parametrize("compacted", [False, True])
def test_a_build_asks_before_it_drops_changes(changed, tmp_path, compacted):
    if compacted:
        compact_index(changed)
    np.save(tmp_path / "v.npy", np.eye(3))
    message = refusal("build", tmp_path / "v.npy", "--out", changed)
    assert all(w in message for w in ("4 live changes", "--keep-changes", "--drop-changes"))
    assert ids(changed) == {"a", "c", "new"}
    succeed("build", tmp_path / "v.npy", "--out", changed, "--drop-changes")
    assert ids(changed) == {"0", "1", "2"}
    succeed("rollback", changed)
    assert ids(changed) == {"a", "c", "new"}


def test_kept_patches_apply_to_retrained_vectors(changed):
    rebuild(changed, changes="keep")
    item = Recommender.open(changed).get_item("a")
    assert (ids(changed), item["price"], item["embedding"]) == ({"a", "z", "new"}, 9, [-1, 0, 0])


def test_changes_that_do_not_fit_cannot_be_kept(changed):
    with pytest.raises(InputError, match=r"cannot keep the change to 'new'.*4 numbers, got 3"):
        build_index(np.eye(4), changed, changes="keep")
    assert ids(changed) == {"a", "c", "new"}


def test_a_write_never_goes_to_a_replaced_build(tiny_path):
    stale = Recommender.open(tiny_path)
    rebuild(tiny_path)
    stale.put_items([NEW])
    assert ids(tiny_path) == set(everything(stale)) == {"a", "b", "z", "new"}
    rebuild(tiny_path, changes="drop")
    (generation(tiny_path) / "vectors.bin").unlink()
    with pytest.raises(ChangeLogError, match=r"vectors\.bin is missing"):
        stale.delete_item("a")
    rollback_index(tiny_path)
    stale.delete_item("a")
    assert ids(tiny_path) == {"b", "z", "new"}


@pytest.mark.parametrize(("flag", "expected"), [("keep", {"new", *"bc"}), ("drop", set("abc"))])
def test_rolling_back_a_changed_build_asks(tiny_path, flag, expected):
    first = generation(tiny_path).name
    rebuild(tiny_path)
    shop = Recommender.open(tiny_path)
    shop.put_items([NEW])
    shop.delete_item("a")
    assert "would drop 2 live changes" in refusal("rollback", tiny_path)
    assert first in succeed("rollback", tiny_path, f"--{flag}-changes").stdout
    shop.refresh()
    assert ids(tiny_path) == set(everything(shop)) == expected
    assert "no generation before" in refusal("rollback", tiny_path)


@pytest.mark.parametrize(("changes", "expected"), [(None, {"c", "new"}), ("drop", set("abc"))])
def test_rolling_back_a_compaction(changed, changes, expected):
    first = Recommender.open(changed)
    compact_index(changed)
    second = Recommender.open(changed)
    second.delete_item("a")
    rollback_index(changed, changes=changes)
    second.patch_item("c", prior=0)
    first.refresh()
    assert set(everything(first)) == set(everything(second)) == ids(changed) == expected


def test_a_build_over_a_damaged_index_still_asks(changed):
    (generation(changed) / "manifest.json").write_text("{")
    with pytest.raises(InputError, match="4 live changes"):
        rebuild(changed)
    rebuild(changed, changes="keep")
    assert ids(changed) == {"a", "z", "new"}


def test_two_builders_at_once_leave_a_whole_index(tmp_path):
    np.save(tmp_path / "v.npy", clustered(20_000))
    command = [COMMAND, "build", tmp_path / "v.npy", "--out", tmp_path / "index"]
    builds = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for _ in range(2)]
    for build in builds:
        messages = build.communicate()[1]
        assert build.returncode == 0 or "another build or compaction" in messages
    assert Recommender.open(tmp_path / "index").describe()["items"] == 20_000


def test_only_an_index_can_be_compacted(tmp_path):
    with pytest.raises(OffersetError, match="is not a folder"):
        compact_index(tmp_path / "nowhere")
    assert not (tmp_path / "nowhere").exists()


def test_retrained_vectors_keep_all_but_the_embeddings_that_were_put(changed):
    shop = Recommender.open(changed)
    shop.delete_item("a")
    shop.put_items([{"id": "a", "embedding": [0, 1, 1], "price": 5, "available": False}])
    with pytest.warns(UserWarning, match=r"1 items that were put .*\['new'\]"):
        rebuild(changed, changes="retrained")
    shop.refresh()
    a, z = shop.list_items()["items"]
    assert (a["embedding"], a["price"], a["available"], z["id"]) == ([-1, 0, 0], 5, False, "z")
    build_index(np.eye(4), changed, ids=["a", "b", "c", "new"], changes="retrained")
    found = everything(Recommender.open(changed))
    assert found == {"c": {"price": 9}, "new": {"price": None}}
    rollback_index(changed, changes="drop")
    assert ids(changed) == {"z"}


@pytest.mark.parametrize("left", [1, 0])
def test_a_compaction_can_leave_shards_empty(tmp_path, left):
    build_index(clustered(30), tmp_path, shards=3, price=range(30))
    shop = Recommender.open(tmp_path)
    for id_ in range(30 - left):
        shop.delete_item(id_)
    compact_index(tmp_path)
    shop.refresh()
    assert (shop.describe()["items"], list(everything(shop))) == (left, ["29"] * left)
    assert shop.recommend([""]).unknown_ids == [""]
    shop.put_items([{"id": n, "embedding": clustered(30)[n], "price": 1} for n in range(20)])
    assert len(shop.recommend([3], k=99, objective="revenue", mode="exact").ids) > 0
    compact_index(tmp_path)
    assert len(ids(tmp_path)) == 20 + left


def test_a_folder_that_is_built_again_starts_afresh(tmp_path):
    """The same catalog and seed give the same files, and in SQLite even the same version."""
    build_index(np.eye(3), index := tmp_path / "index")
    shop = Recommender.open(index)
    shop.delete_item(0)
    shutil.rmtree(index)
    with pytest.raises(ChangeLogError, match="cannot be opened"):
        shop.delete_item(1)
    build_index(np.eye(3), index, changes="drop")
    shop.delete_item(1)
    assert ids(index) == set(everything(shop)) == {"0", "2"}


def test_a_compaction_does_not_publish_into_a_new_folder(changed, monkeypatch):
    publish = compact.publish_staged

    def late(*arguments):
        shutil.rmtree(changed)
        rebuild(changed, changes="drop")
        publish(*arguments)

    monkeypatch.setattr(compact, "publish_staged", late)
    with pytest.raises(OffersetError):
        compact_index(changed)
    assert ids(changed) == set("abz")
