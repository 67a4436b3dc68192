"""The demo, from nothing to the reply to its own `curl`."""

import json
import re
import shlex

from helpers import running


def test_the_demo_serves_what_it_invites_and_builds_once(tmp_path):
    versions = []
    for attempt in range(2):
        log = tmp_path / f"log-{attempt}"
        with running("demo", "--folder", tmp_path / "demo", log=log) as server:
            command = shlex.split(re.search(r"curl .*", log.read_text())[0])
            reply = server.post(command[2], content=command[-1]).json()
            index = server.get("/index").json()
        assert "simulated" in log.read_text()
        assert ("Hashing" in log.read_text()) == (attempt == 0)
        versions.append(reply["index_version"])
    assert versions[0] == versions[1]
    assert (len(reply["items"]), reply["unknown_ids"]) == (json.loads(command[-1])["k"], [])
    assert all(
        item["attributes"]["title"] and item["attributes"]["price"] for item in reply["items"]
    )
    assert index["quality"]["mean"] >= 0.99
