"""Hosts that each have a copy of the index, and share a change log."""

import shutil
import subprocess
import sys
from importlib.metadata import requires

import pytest
from helpers import ADMIN, eventually, everything, metric, refusal, running, succeed

from index_builder import build_index, compact_index
from offerset import ChangeLogError, IndexFileError, InputError, Recommender


def offered(server):
    return {item["id"] for item in server.post("/recommend", json={"history": []}).json()["items"]}


def test_two_hosts_and_an_outage(postgres, tiny_path, tmp_path):
    env = {**ADMIN, "OFFERSET_CHANGE_LOG": postgres.new_database()}
    copy = shutil.copytree(tiny_path, tmp_path / "copy")
    with (
        running("serve", tiny_path, "--compact-after", 1, log=tmp_path / "one", env=env) as one,
        running("serve", copy, log=tmp_path / "two", env=env) as two,
    ):
        two.delete("/items/a")
        eventually(lambda: offered(one) == {"b", "c"})
        eventually(lambda: one.get("/ready").json() != two.get("/ready").json())
        eventually(lambda: metric(one, "offerset_compactions_total", result="done"))
        postgres.crash()
        try:
            reply = one.delete("/items/b")
            assert (reply.status_code, "Retry-After" in reply.headers) == (503, True)
            eventually(lambda: metric(two, "offerset_change_log_down"))
            assert offered(one) == offered(two) == {"b", "c"}
            assert one.get("/items/b").status_code == one.get("/ready").status_code == 200
            assert "cannot use the change log" in refusal("serve", copy, env=env)
        finally:
            postgres.start()
        assert one.delete("/items/b").status_code == 200
        eventually(lambda: offered(two) == {"c"})
    assert "pg-secret" not in one.log.read_text() + two.log.read_text() + reply.text
    assert not (tiny_path / "changes").exists()


def test_the_folders_log_moves_to_the_database(postgres, tiny_path, tmp_path):
    before, url = Recommender.open(tiny_path), postgres.new_database()
    before.delete_item("a")
    compact_index(tiny_path)
    before.patch_item("b", price=9)
    expected, copy = everything(before), shutil.copytree(tiny_path, tmp_path / "copy")
    (tmp_path / "s.toml").write_text(f'change_log = "{url}"')
    assert "1 changes wait" in succeed("verify", tiny_path, "--config", tmp_path / "s.toml").stdout
    for path in (tiny_path, copy):
        assert everything(Recommender.open(path, change_log=url)) == expected
    for call in (lambda: Recommender.open(tiny_path), lambda: before.delete_item("c")):
        with pytest.raises(IndexFileError, match="set OFFERSET_CHANGE_LOG"):
            call()


def test_a_host_that_lags_behind_a_build_takes_no_change(postgres, tiny_path, tmp_path):
    url = postgres.new_database()
    lagging = Recommender.open(shutil.copytree(tiny_path, tmp_path / "copy"), change_log=url)
    build_index([[1, 0], [0, 1]], tiny_path, change_log=url)
    with pytest.raises(ChangeLogError, match="another build has replaced"):
        lagging.delete_item("a")


def test_a_bad_address_is_not_quoted(tiny_path):
    passwords = ["secret%zz", "se/secret", "12/secret", "a@secret", "secret/a?b=c", "1/secret?x"]
    addresses = [f"postgresql://u:{password}@127.0.0.1/d" for password in passwords]
    for address in ["mysql://u:secret@127.0.0.1/d", *addresses]:
        with pytest.raises(InputError, match="change_log") as error:
            Recommender.open(tiny_path, change_log=address)
        assert "secret" not in str(error.value)


def test_a_stalled_database_holds_nothing_up_for_good(postgres, tiny_path, tmp_path):
    url = postgres.new_database().replace("pg-secret", "pg%2Fsecret")
    shop, env = Recommender.open(tiny_path, change_log=url), {**ADMIN, "OFFERSET_CHANGE_LOG": url}
    with running("serve", tiny_path, log=tmp_path / "log", env=env) as server:
        server.delete("/items/a")
        shop.refresh()
        with postgres.stalled():
            eventually(lambda: everything(shop).keys() == {"b", "c"} and shop._index.log_failure)
            assert server.delete("/items/b").status_code == 503
            eventually(lambda: metric(server, "offerset_change_log_down"))
            assert offered(server) == {"b", "c"}
        assert server.delete("/items/b").status_code == 200
        eventually(lambda: everything(shop).keys() == {"c"})


def test_one_machine_loads_neither_ray_nor_a_driver(tiny_path):
    plain = [name for name in requires("offerset") if "extra ==" not in name]
    assert not [name for name in plain if name.startswith(("ray", "psycopg"))]
    program = f"""
import sys
sys.modules.update(ray=None, psycopg=None)
from _offerset.app.cli import main
from _offerset.app.http import serve
from offerset import Recommender
Recommender.open({str(tiny_path)!r}).delete_item("a")
sys.argv[1:] = ["serve", {str(tiny_path)!r}, "--port", "0", "--ray", "local"]
main()
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stderr.startswith("error: --ray needs its extra")
