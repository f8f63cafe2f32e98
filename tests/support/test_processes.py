import os

import pytest

from pymc_hapke.support import parallel
from pymc_hapke.support.processes import usable_cores


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("", {}, 16),
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("0::/job", {"other/cpu.max": "100000 100000"}, 16),
        ("3:cpu,cpuacct:/docker/a1", version_1("cpu", 200000), 2),
        ("4:memory:/x\n3:cpu,cpuacct:/job", version_1("cpu,cpuacct/job", 500000), 5),
        ("3:cpu:/", version_1("cpu", -1), 16),
        ("nonsense", {"cpu.max": "1 0"}, 16),
    ],
)
def test_a_quota_limits_the_cores(tmp_path, monkeypatch, membership, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_cores(tmp_path) == expected


def test_the_quota_sets_only_the_default(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 37)
    assert (parallel.resolve_cores(None), parallel.resolve_cores(50)) == (37, 50)
