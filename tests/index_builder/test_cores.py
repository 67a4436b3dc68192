"""Work on all cores, and the CPU quota as Docker, Kubernetes and systemd lay it out."""

import math

import pytest

from index_builder._runtime import parallel

LAYOUTS = {
    "none": ("0::/", {"cpu.max": "max 100000"}, math.inf),
    "a container": ("0::/", {"cpu.max": "150000 100000"}, 1.5),
    "a parent's": ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000"}, 0.5),
    "version 1": (
        "5:memory:/docker/x\n4:cpu,cpuacct:/docker/x",
        {"cpu,cpuacct/cpu.cfs_quota_us": "300000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
        3,
    ),
    "version 1, none": (
        "4:cpu:/",
        {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1"},
        math.inf,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_quota_is_found(tmp_path, layout):
    groups, files, expected = LAYOUTS[layout]
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert parallel.cpu_quota(tmp_path) == expected


def test_half_a_core_is_one_worker(monkeypatch):
    monkeypatch.setattr(parallel, "cpu_quota", lambda: 0.5)
    assert parallel.cores() == 1


@pytest.mark.parametrize("count", [0, 1, 5, 500])
@pytest.mark.parametrize("heavy_from", [0, 3, 300, 499, 500])
def test_each_input_is_mapped_once_and_in_order(count, heavy_from):
    calls = []

    def negated(number):
        calls.append(number)
        sum(range(200_000 if 0 <= number - heavy_from < 20 else 0))
        return -number

    assert parallel.parallel_map(negated, iter(range(count))) == [-n for n in range(count)]
    assert sorted(calls) == list(range(count))
