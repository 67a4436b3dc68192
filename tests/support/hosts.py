"""Hosts on one machine: each has a network namespace and processes of its own.

This process is their router. It must run in a network namespace that leads nowhere else.
"""

import os
import subprocess
from pathlib import Path


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True).stdout


class Network:
    def __init__(self, folder):
        assert ip("route show") == b"", "this needs `unshare --net`; see make test-failover"
        self._folder, self.hosts = folder, []
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
        ip("link set lo up")
        ip("route add blackhole 10.77.0.0/16")  # so a host that is cut off is silent

    def add(self, name):
        self.hosts.append(Host(name, len(self.hosts) + 1, self._folder / f"{name}.log"))
        return self.hosts[-1]

    def close(self):
        for host in self.hosts:
            host.kill()
            ip(f"netns delete {host.namespace}")


class Host:
    def __init__(self, name, number, log):
        self.name, self.log, self.address = name, log, f"10.77.{number}.2"
        self.namespace, self._cable = f"offerset-{os.getpid()}-{name}", f"to-{name}"
        self._process = self._command = None
        ip(f"netns add {self.namespace}")
        ip(f"link add {self._cable} type veth peer name eth0 netns {self.namespace}")
        ip(f"address add 10.77.{number}.1/24 dev {self._cable}")
        ip(f"link set {self._cable} up")
        for step in (
            "link set lo up",
            "link set eth0 up",
            f"address add {self.address}/24 dev eth0",
        ):
            ip(f"-n {self.namespace} {step}")
        ip(f"-n {self.namespace} route add 10.77.0.0/16 via 10.77.{number}.1")

    def run(self, script, env):
        """When the script ends or is killed, so does every process of the host."""
        alone = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
        self._command = ["ip", "netns", "exec", self.namespace, *alone, "sh", "-ec", script], env
        self.restart()

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def cut_off(self):
        ip(f"link set {self._cable} down")

    def restart(self):
        self.kill()
        ip(f"link set {self._cable} up")
        command, env = self._command
        with self.log.open("a") as log:
            self._process = subprocess.Popen(command, env=env, stdout=log, stderr=log)
