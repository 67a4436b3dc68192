"""Two servers, PostgreSQL, and two shards with two replicas each, all on hosts of their own.

Under load, each host is killed in turn and then cut off in turn. `make test-failover` runs it.
"""

import os
import secrets
import shutil
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import psycopg
import pytest
from helpers import ADMIN, clustered, eventually, program
from hosts import Network

from index_builder import build_index
from index_builder._runtime.ray import ON_THIS_MACHINE, offline_home
from offerset import Recommender

VECTORS = clustered(6000)
PATIENCE = 300


class Cluster:
    def __init__(self, network, folder):
        head, self.database = network.add("head"), network.add("database")
        self.nodes = [network.add(f"node-{n}") for n in (1, 2)]
        self.servers = [network.add(f"server-{n}") for n in (1, 2)]
        self.index, self.url = folder / "index", f"postgresql://t@{self.database.address}/postgres"
        env = os.environ | ADMIN | ON_THIS_MACHINE | offline_home(folder)
        del env["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"]  # which would keep Ray on loopback
        env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        env |= {"OFFERSET_CHANGE_LOG": self.url, "RAY_TMPDIR": str(folder)}
        env["PATH"] += f":{Path(sys.executable).parent}"

        def ray(host, cores):
            own = f"--node-ip-address {host.address} --num-cpus {cores}"
            joins = "--head --include-dashboard false" if host is head else f"--address {gcs}"
            disk = f"mkdir -p {folder}/ray; mount -t tmpfs own {folder}/ray"  # Ray's sockets
            return f"{disk}; ray start {joins} {own} --object-store-memory 100000000"

        gcs = f"{head.address}:6379"
        head.run(f"{ray(head, 0)} --block", env)
        self._start_database(folder / "database", env)
        build_index(VECTORS, self.index, shards=2, change_log=self.url)
        for node in self.nodes:
            node.run(f"{ray(node, 1)} --block", env)
        eventually(lambda: all("runtime started" in x.log.read_text() for x in self.nodes))
        flags = f"--ray {gcs} --shard-replicas 2 --shard-cpus 0.1 --shard-timeout-ms 4000"
        for host in self.servers:
            serve = f"offerset serve {self.index} --host {host.address} --compact-after 0"
            host.run(f"{ray(host, 0)}; {serve} --audit-share 0 {flags}", env)

    def _start_database(self, folder, env):
        tools = Path(program("initdb", *Path("/usr/lib/postgresql").glob("*/bin"))).parent
        folder.mkdir()
        shutil.chown(folder, "nobody")
        run = f"setpriv --reuid nobody {tools}"
        script = f"""cd {folder}
            if [ ! -d data ]; then
                {run}/initdb --username t --no-sync data
                echo 'host all all 10.77.0.0/16 trust' > data/pg_hba.conf
            fi
            rm -f data/postmaster.pid
            {run}/postgres -D data -h {self.database.address} -k ''"""
        self.database.run(script, env)

        def answers():
            with suppress(psycopg.OperationalError), psycopg.connect(self.url):
                return True

        eventually(answers)


class Load:
    """On one server: ten reads and ten writes a second, for half an hour at most."""

    def __init__(self, host):
        self.host, self.offers, self.stored = host, [], []
        key = {"Authorization": f"Bearer {ADMIN['OFFERSET_ADMIN_KEY']}"}
        self.client = httpx.Client(
            base_url=f"http://{host.address}:8000", headers=key, trust_env=False, timeout=10
        )

    def read(self, turn):
        outcome = "failed"
        with suppress(httpx.TransportError):
            reply = self.client.post("/recommend", json={"history": [turn % 6000, 50]})
            if reply.status_code == 200:
                outcome = "degraded" if reply.json()["degraded"] else "whole"
        self.offers.append(outcome)

    def write(self, turn):
        item = {"id": f"{self.host.name}-{turn}", "embedding": VECTORS[turn % 6000].tolist()}
        with suppress(httpx.TransportError):
            if self.client.put("/items", json={"items": [item]}).status_code == 200:
                self.stored.append(item["id"])

    def takes_writes(self):
        before = len(self.stored)
        eventually(lambda: len(self.stored) > before + 1, PATIENCE)

    def gauge(self, name):
        with suppress(httpx.TransportError):
            return f"offerset_{name} 1.0" in self.client.get("/metrics").text

    def replicas_down(self):
        log = self.host.log.read_text().rpartition("Serving")[2]
        return log.count('"shard down"') - log.count('"shard up"')


def repeat(step, done):
    deadline = time.monotonic() + 1800
    for turn in range(18_000):
        if done.wait(0.1) or time.monotonic() > deadline:
            return
        step(turn)


def next_offers(loads):
    """The outcomes of the next 50 on each, after those under way."""
    starts = [(load.offers, len(load.offers) + 1) for load in loads]
    eventually(lambda: all(len(offers) >= start + 50 for offers, start in starts), PATIENCE)
    return {outcome for offers, start in starts for outcome in offers[start:]}


@pytest.fixture
def cluster(request):
    if not request.config.getoption("failover"):
        pytest.skip("left to make test-failover")
    with tempfile.TemporaryDirectory(prefix="hosts", ignore_cleanup_errors=True) as folder:
        Path(folder).chmod(0o755)
        network = Network(Path(folder))
        try:
            yield Cluster(network, Path(folder))
        finally:
            network.close()
            for host in network.hosts if request.session.testsfailed else []:
                lines = host.log.read_text().splitlines() if host.log.exists() else []
                rare = [x for x in lines if '"request"' not in x and "storage failed" not in x]
                print(host.name, *rare[-12:], sep="\n  ")


def test_no_write_is_lost_and_no_offer_degraded(cluster):
    loads, done = [Load(host) for host in cluster.servers], threading.Event()

    def recovers():
        for load in loads:
            load.takes_writes()
        eventually(lambda: not any(load.replicas_down() for load in loads), PATIENCE)

    with ThreadPoolExecutor(4) as pool:
        running = [pool.submit(repeat, x, done) for own in loads for x in (own.read, own.write)]
        try:
            recovers()
            for fault in ("kill", "cut_off"):
                for host in (*cluster.nodes, cluster.database, *cluster.servers):
                    left, started = [load for load in loads if load.host is not host], time.time()
                    marks = [len(load.offers) for load in left]
                    getattr(host, fault)()
                    for load in left:
                        if host in cluster.nodes:
                            eventually(lambda load=load: load.replicas_down() == 2, PATIENCE)
                        if host is cluster.database:
                            eventually(lambda load=load: load.gauge("change_log_down"), PATIENCE)
                        else:
                            load.takes_writes()
                    noticed = time.time() - started
                    assert next_offers(left) == {"whole"}, (fault, host.name)
                    host.restart()
                    recovers()
                    since = [
                        x for load, at in zip(left, marks, strict=True) for x in load.offers[at:]
                    ]
                    flawed = f"{len(since) - since.count('whole')} of {len(since)} offers flawed"
                    print(f"{fault} {host.name}: noticed in {noticed:.0f} s, {flawed}", flush=True)
        finally:
            done.set()
        for each in running:
            each.result()
    stored = [id_ for load in loads for id_ in load.stored]
    print(f"{len(stored):,} writes were acknowledged")
    shop = Recommender.open(cluster.index, change_log=cluster.url)
    assert shop.recommend([], only=stored).unknown_ids == []
    for load in loads:
        request = {"history": [], "only": stored}
        eventually(
            lambda load=load, request=request: (
                not load.client.post("/recommend", json=request).json()["unknown_ids"]
            )
        )
