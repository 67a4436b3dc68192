"""The command, as a user runs it."""

import json
import socket
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from helpers import ROOT, generation, refusal, succeed

EXAMPLE = ROOT / "config" / "offerset.toml"


@pytest.fixture
def vectors(tmp_path):
    np.save(tmp_path / "v.npy", np.eye(3) + 0.1)
    return tmp_path / "v.npy"


def test_recommend_prints_a_table_or_json(shop_path, shop):
    offer = shop.recommend(["3", "204"], k=3)
    result = succeed("recommend", shop_path, "--history", "3, 204,nope", "--k", 3)
    lines = result.stdout.splitlines()
    assert lines[0].split()[:3] == ["id", "title", "price"]
    assert [line.split()[0] for line in lines[2:5]] == offer.ids
    assert "nope" in result.stderr
    reply = json.loads(
        succeed("recommend", shop_path, "--history", "3,204", "--k", 3, "--json").stdout
    )
    assert reply["items"] == offer.to_dict()["items"]


def test_caps_and_filters_as_flags(shop_path, shop):
    ask = ("recommend", shop_path, "--history", "3,204", "--json")
    expected = shop.recommend([3, 204], max_per={"brand": 1}).to_dict()["items"]
    assert json.loads(succeed(*ask, "--max-per", "brand=1").stdout)["items"] == expected
    assert "expected JSON" in refusal(*ask, "--filter", "{x}")


def test_catalog_text_stays_text_in_a_terminal(tmp_path):
    (tmp_path / "c.csv").write_text(
        'id,embedding,[b]title\n"a,b",1 2,x\nc,2 1,[red]\x1b[2J:smile:\n'
    )
    succeed("build", tmp_path / "c.csv", "--out", tmp_path / "index")
    shown = succeed("recommend", tmp_path / "index", "--history", '"a,b"').stdout
    assert "[b]title" in shown
    assert "[red] [2J:smile:" in shown


def test_inspect_shows_every_cell(shop_path, shop):
    lines = succeed("inspect", shop_path).stdout.splitlines()
    cells = [line.split()[:3] for line in lines if line[:1].isdigit()]
    assert cells == [[r, j, "cross-polytope" if r < "4" else "whole"] for r in "1234" for j in "12"]
    assert json.loads(succeed("inspect", shop_path, "--json").stdout) == shop.describe()


def test_verify_and_serve_find_a_changed_byte(vectors, tmp_path):
    succeed("build", vectors, "--out", tmp_path / "index")
    assert "is whole" in succeed("verify", tmp_path / "index").stdout
    with (generation(tmp_path / "index") / "vectors.bin").open("r+b") as file:
        file.write(b"x")
    assert "vectors.bin has changed" in refusal("verify", tmp_path / "index")
    assert "vectors.bin has changed" in refusal("serve", tmp_path / "index", "--port", 0)


def test_a_flag_beats_a_variable_beats_the_file(vectors, tmp_path):
    (tmp_path / "s.toml").write_text("sigma = 0.3\nno_choice_utility = 3\ntarget_quality = 0.3")
    env = {"OFFERSET_SIGMA": "0.2", "OFFERSET_NO_CHOICE_UTILITY": "2"}
    arguments = ("--config", tmp_path / "s.toml", "--sigma", 0.1)
    succeed("build", vectors, "--out", tmp_path / "index", *arguments, env=env)
    index = json.loads(succeed("inspect", tmp_path / "index", "--json").stdout)
    assert index["model"] == {"sigma": 0.1, "no_choice_utility": 2}
    assert index["quality"]["target"] == 0.3


def test_the_example_file_shows_every_setting_at_its_default():
    from _offerset.app.settings import Settings

    text = EXAMPLE.read_text()
    defaults = {name: field.default for name, field in Settings.model_fields.items()}
    assert tomllib.loads(text) == {k: v for k, v in defaults.items() if v is not None}
    assert all(f"\n# {name} = " in text for name, value in defaults.items() if value is None)


def test_mistakes_get_one_message(vectors, shop_path, tmp_path):
    (tmp_path / "typo.toml").write_text("sigam = 1")
    (tmp_path / "bad.toml").write_text("port = -1")
    build = ("build", vectors, "--out", tmp_path / "index")
    assert "did you mean sigma?" in refusal(*build, "--config", tmp_path / "typo.toml")
    assert "port in " in refusal(*build, "--config", tmp_path / "bad.toml")
    assert "did you mean OFFERSET_SIGMA?" in refusal(*build, env={"OFFERSET_SIGMAA": "1"})
    assert "OFFERSET_SEED: " in refusal(*build, env={"OFFERSET_SEED": "x"})
    assert "--target-quality: " in refusal(*build, "--target-quality", 2)
    assert "portable" in refusal(*build, env={"OFFERSET_INSTRUCTION_SET": "mmx"})
    assert "No such file" in refusal("build", tmp_path / "none.csv", "--out", tmp_path / "index")
    assert "is a file" in refusal("build", vectors, "--out", vectors)
    assert "holds no index" in refusal("inspect", tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal("serve", shop_path, "--port", taken.getsockname()[1])


def test_a_users_own_app_package_does_not_get_in_the_way(shop_path, tmp_path):
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").write_text("MINE = True")
    succeed("inspect", shop_path, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    program = "import offerset, sys; light = 'pyarrow' not in sys.modules; import app"
    subprocess.run(
        [sys.executable, "-c", f"{program}; assert app.MINE and light"], cwd=tmp_path, check=True
    )
