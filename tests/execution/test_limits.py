import os

import pytest

from atypica.execution import limits
from atypica.io.files import write_text

VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/cpu.max": "350000 100000\n",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
    "sys/fs/cgroup/job/memory.max": "max\n",
    "sys/fs/cgroup/job/step/memory.max": f"{2**29}\n",
}
VERSION_1 = {
    "proc/self/cgroup": "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc\n",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "300000\n",
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{2**29}\n",
}


@pytest.fixture(autouse=True)
def large_host(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)


@pytest.mark.parametrize(
    ("files", "environment"),
    [
        (VERSION_2, {}),
        (VERSION_1, {}),
        ({}, {"SLURM_CPUS_PER_TASK": "3", "SLURM_CPUS_ON_NODE": "8", "SLURM_MEM_PER_CPU": "64"}),
        ({}, {"SLURM_CPUS_ON_NODE": "3", "SLURM_MEM_PER_NODE": "512"}),
        ({"slot": 'Arch = "X86_64"\nCpus = 3\nMemory = 512\n'}, {"_CONDOR_MACHINE_AD": "slot"}),
    ],
)
def test_the_tightest_limit_binds(tmp_path, monkeypatch, files, environment):
    monkeypatch.chdir(tmp_path)
    for name, text in files.items():
        write_text(tmp_path / name, text)
    assert limits.allowed_cores(tmp_path, environment) == 3
    assert limits.allowed_memory_gb(tmp_path, environment) == 0.5


def test_without_limits_the_host_binds(tmp_path):
    assert limits.allowed_cores(tmp_path, {"SLURM_MEM_PER_NODE": "0"}) == 64
    assert limits.allowed_memory_gb(tmp_path, {"SLURM_MEM_PER_NODE": "0"}) > 1
