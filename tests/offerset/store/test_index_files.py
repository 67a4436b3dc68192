"""Generations on disk: publishing, damage and old formats."""

import fcntl
import json
import shutil

import numpy as np
import pytest
import xxhash
from helpers import MODES, clustered, flipped, generation

from index_builder import build_index, compact_index
from offerset import BusyError, IndexFileError, InputError, OffersetError, Recommender


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original")
    tags = [[f"t{row % 5}"] for row in range(2500)]
    build_index(clustered(2500, 6), path, attributes={"tags": tags}, price=np.arange(2500) % 9)
    return path


@pytest.fixture
def index(original, tmp_path):
    return shutil.copytree(original, tmp_path / "index")


@pytest.mark.parametrize(
    ("damage", "words"),
    [(lambda data: data[:-2], "cut short"), (flipped, "has changed"), (None, "is missing")],
)
def test_every_damaged_file_is_refused_by_name(index, damage, words):
    for path in [index / "CURRENT", *generation(index).iterdir()]:
        data = path.read_bytes()
        path.write_bytes(damage(data)) if damage else path.unlink()
        with pytest.raises(IndexFileError) as caught:
            Recommender.open(index)
        assert path.name in str(caught.value)
        assert words in str(caught.value) or path.suffix != ".bin"
        path.write_bytes(data)


RULES = {"filter": {"tags": {"$in": ["t1", "new"]}, "price": {"$gt": 1}}, "max_per": {"tags": 3}}


@pytest.mark.parametrize("changed", [False, True])
def test_unchecked_damage_gives_an_error_or_an_answer(index, changed):
    if changed:
        shop = Recommender.open(index)
        new = {"price": 2.5, "attributes": {"tags": ["new"]}}
        shop.put_items(
            [{"id": n, "embedding": v, **new} for n, v in enumerate(clustered(40, 6, 1))]
        )
        shop.patch_item(77, prior=1)
    rng, outcomes = np.random.default_rng(0), set()
    for path in sorted(generation(index).glob("*.bin")):
        data = np.fromfile(path, np.uint8)
        for share in (0.02, 1):
            noise = rng.integers(0, 256, len(data), np.uint8)
            np.where(rng.random(len(data)) < share, noise, data).tofile(path)
            try:
                shop = Recommender.open(index, verify=False)
                for mode in MODES:
                    for history in ([], ["5", "77"], np.ones((2, 6))):
                        shop.recommend(history, mode=mode).to_dict()
                        shop.recommend(history, mode=mode, **RULES).to_dict()
                outcomes.add("answer")
            except OffersetError:
                outcomes.add("error")
        data.tofile(path)
    assert outcomes == {"answer", "error"}


def rewrite_manifest(index, change):
    folder = generation(index)
    manifest = json.loads((folder / "manifest.json").read_text())
    change(manifest)
    data = json.dumps(manifest).encode()
    (folder / "manifest.json").write_bytes(data)
    name = f"000001-{xxhash.xxh3_64_hexdigest(data)}"
    folder.rename(folder.with_name(name))
    (index / "CURRENT").write_text(name + "\n")


def test_a_newer_format_is_refused(index):
    rewrite_manifest(index, lambda manifest: manifest.update(format=99))
    with pytest.raises(IndexFileError, match="format 99, newer"):
        Recommender.open(index)


def test_a_hash_that_computes_otherwise_is_refused(index):
    rewrite_manifest(index, lambda m: m["levels"][1]["cells"][0]["known_buckets"][0].reverse())
    with pytest.raises(IndexFileError, match="cell-2-1 hashes otherwise"):
        Recommender.open(index)


def test_no_index(tmp_path):
    with pytest.raises(IndexFileError, match="holds no index"):
        Recommender.open(tmp_path)
    with pytest.raises(IndexFileError, match="is not a folder"):
        Recommender.open(tmp_path / "nowhere")


def test_rebuilds_leave_a_reader_and_other_files_alone(index):
    reader = Recommender.open(index)
    before = reader.recommend([1]).items
    (index / "generations" / "notes.txt").write_text("mine")
    for _ in range(3):
        build_index(np.eye(3), index)
    assert reader.recommend([1]).items == before
    assert Recommender.open(index).describe()["items"] == 3
    assert sorted(p.name[:6] for p in (index / "generations").iterdir()) == [
        "000003",
        "000004",
        "notes.",
    ]


def test_a_failed_build_changes_nothing(index):
    before = sorted(index.rglob("*"))
    with pytest.raises(InputError):
        build_index(np.eye(3), index, histories=[["unknown"]])
    assert sorted(index.rglob("*")) == before


def test_a_second_builder_is_refused(index):
    with (index / "LOCK").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(OffersetError, match="another build"):
            build_index(np.eye(3), index)


def test_a_busy_folder_has_an_error_of_its_own(index):
    with (index / "LOCK").open() as lock, pytest.raises(BusyError):
        fcntl.flock(lock, fcntl.LOCK_EX)
        compact_index(index)


def test_unchecked_damage_to_the_ids_is_named_as_damage(index):
    path = generation(index) / "ids.bytes.bin"
    path.write_bytes(b"\xff" * path.stat().st_size)
    with pytest.raises(IndexFileError, match="is damaged: a string is not UTF-8"):
        Recommender.open(index, verify=False).recommend([])
