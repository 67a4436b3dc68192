"""The SQLite log when it is damaged, cannot be written, or has no room."""

import os
import re
import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, ROOT, everything, flipped

from index_builder import compact_index
from offerset import ChangeLogError, IndexFileError, OffersetError, Recommender

ITEMS = [{"id": n, "embedding": [n, 1, 2], "attributes": {"title": "x" * 50}} for n in range(300)]


@pytest.fixture
def log(tiny_path):
    shop = Recommender.open(tiny_path)
    for first in range(0, 300, 100):
        shop.put_items(ITEMS[first : first + 100])
    shop.delete_item("a")
    return tiny_path / "changes/log.sqlite"


def test_a_log_cut_short_or_missing_is_refused_by_name(tiny_path, log):
    data = log.read_bytes()
    for size in (0, 10, 4096, len(data) // 2, len(data) - 4096, len(data) - 1, None):
        log.unlink() if size is None else log.write_bytes(data[:size])
        with pytest.raises(IndexFileError, match=r"log\.sqlite is (damaged|cut short|missing)"):
            Recommender.open(tiny_path)


def test_a_flipped_bit_is_refused_by_name_or_lies_in_unused_room(tiny_path, log):
    data, expected, refused = log.read_bytes(), everything(Recommender.open(tiny_path)), 0
    used = np.flatnonzero(np.frombuffer(data, np.uint8))
    # The first pages hold the schema, the lineages and the index; most of the others, payloads.
    places = {*used[used < 6 * 4096][::3], *used[::101]}
    for place in places:
        log.write_bytes(flipped(data, place))
        try:
            assert everything(Recommender.open(tiny_path)) == expected
        except IndexFileError as error:
            assert "log.sqlite" in str(error)
            refused += 1
    assert refused > len(places) / 2


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("DELETE FROM offerset_entries WHERE place = 4", "entries are missing"),
        ("UPDATE offerset_entries SET place = 9 WHERE place = 1", "entry 9 does not match"),
        ("UPDATE offerset_format SET version = 2", "format 2, newer"),
    ],
)
def test_an_edited_log_is_refused(tiny_path, log, statement, words):
    with closing(sqlite3.connect(log, isolation_level=None)) as connection:
        connection.execute(statement)
    with pytest.raises(IndexFileError, match=words):
        Recommender.open(tiny_path)


def test_a_compacted_generation_needs_its_log(tiny_path, log):
    compact_index(tiny_path)
    shutil.rmtree(log.parent)
    with pytest.raises(IndexFileError, match=r"log\.sqlite is missing or too old"):
        Recommender.open(tiny_path)


def test_an_open_index_goes_on_without_its_log(tiny_path, log):
    shop = Recommender.open(tiny_path)
    log.write_bytes(b"nonsense")
    assert len(everything(shop)) == 302
    with pytest.raises(IndexFileError, match=r"log\.sqlite"):
        shop.delete_item("b")


@contextmanager
def read_only(path):
    """Root ignores permissions, so root becomes another user for the while."""
    closed = [each for each in path.parents if os.geteuid() == 0 and not each.stat().st_mode & 1]
    modes = {each: each.stat().st_mode for each in [path, *path.rglob("*"), *closed]}
    for each, mode in modes.items():
        each.chmod(mode & ~0o222 | 0o55 if each.is_relative_to(path) else mode | 0o11)
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        for each, mode in modes.items():
            each.chmod(mode)


def test_a_read_only_folder_serves_its_changes(tiny_path, log):
    expected = everything(Recommender.open(tiny_path))
    with read_only(tiny_path):
        shop = Recommender.open(tiny_path)
        with pytest.raises(ChangeLogError, match=r"cannot write to .*log\.sqlite: Permission"):
            shop.delete_item("b")
        assert everything(shop) == expected


@contextmanager
def no_file_above(size):
    """Writes fail part-way, as on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_gives_an_error_and_loses_nothing(tiny_path, log):
    shop = Recommender.open(tiny_path)
    expected, more = everything(shop), [{**item, "id": f"m{item['id']}"} for item in ITEMS]
    with no_file_above(log.stat().st_size), pytest.raises(ChangeLogError, match="bytes are free"):
        shop.put_items(more)
    with no_file_above(2000), pytest.raises(OffersetError, match="cannot write to"):
        compact_index(tiny_path)
    assert everything(shop) == everything(Recommender.open(tiny_path)) == expected
    assert len(list((tiny_path / "generations").iterdir())) == 1
    shop.put_items(more)
    assert compact_index(tiny_path) == 601


def test_the_documented_backup_restores(tiny_path, log):
    page = (ROOT / "docs/operations.md").read_text()
    script = re.search(r"```sh\n(offerset backup.*?)```", page, re.S)[1]
    expected = everything(Recommender.open(tiny_path))
    tiny_path.rename(tiny_path.with_name("index"))
    env = os.environ | {"PATH": f"{Path(COMMAND).parent}:/usr/bin:/bin"}
    subprocess.run(["sh", "-ec", script], cwd=tiny_path.parent, env=env, check=True)
    assert everything(Recommender.open(tiny_path.with_name("backup"))) == expected
