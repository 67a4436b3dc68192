"""The files in config/, against a real Prometheus that scrapes a real server."""

import json
import math
import re
import shutil
import subprocess

import httpx
import yaml
from helpers import ADMIN, ROOT, eventually, free_port, program, running

CONFIG = ROOT / "config"
DASHBOARD = json.loads((CONFIG / "grafana/dashboards/offerset.json").read_text())


def test_promtool_accepts_the_files_and_the_alerts_fire_as_meant():
    for arguments in (
        ["check", "config", CONFIG / "prometheus.yml"],
        ["test", "rules", ROOT / "tests/support/alerts.test.yml"],
    ):
        result = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr


def test_the_compose_file_and_the_provisioning_agree():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    mounts = [v.split(":") for name in ("prometheus", "grafana") for v in services[name]["volumes"]]
    assert all((ROOT / source).exists() for source, *_ in mounts)
    source, board = (
        yaml.safe_load((CONFIG / "grafana/provisioning" / name).read_text())
        for name in ("datasources/prometheus.yml", "dashboards/offerset.yml")
    )
    assert board["providers"][0]["options"]["path"] in [target for _, target, _ in mounts]
    assert {p["datasource"]["uid"] for p in DASHBOARD["panels"]} == {
        source["datasources"][0]["uid"]
    }


def test_every_query_returns_data(own_path, tmp_path):
    queries = {
        re.sub(r"\$__(rate_interval|range)", "1m", target["expr"])
        for panel in DASHBOARD["panels"]
        for target in panel["targets"]
    }
    queries |= set(re.findall(r"offerset_\w+", (CONFIG / "alerts.yml").read_text()))
    address = f"127.0.0.1:{free_port()}"
    command = [program("prometheus"), f"--web.listen-address={address}"]
    command += ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]

    def has_data(query):
        try:
            reply = httpx.get(
                f"http://{address}/api/v1/query", params={"query": query}, trust_env=False
            )
        except httpx.TransportError:
            return False
        assert reply.status_code in (200, 503), reply.text
        found = reply.json()["data"]["result"] if reply.status_code == 200 else []
        return found and all(math.isfinite(float(each["value"][1])) for each in found)

    def load_and_ask():
        server.post("/recommend", json={"history": [3, 50]})
        server.patch("/items/1", json={"price": 2})
        queries.difference_update([query for query in queries if has_data(query)])
        return not queries

    with running("serve", own_path, "--workers", 2, log=tmp_path / "log", env=ADMIN) as server:
        text = (CONFIG / "prometheus.yml").read_text().replace("15s", "1s")
        target = server.base_url.netloc.decode()
        (tmp_path / "prometheus.yml").write_text(text.replace("server:8000", target))
        shutil.copy(CONFIG / "alerts.yml", tmp_path)
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as prometheus:
            try:
                eventually(load_and_ask, 90)
            finally:
                prometheus.terminate()
                print("Without data:", queries)
