"""How many cores and how much memory this process may use: the least of host, cgroup and allocation."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import psutil

from atypica.settings.common import THREAD_VARIABLES

GB = 2**30


def allowed_cores(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> int:
    limits: list[float] = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroups(root, "cpu"):
        quota = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us") + _numbers(
            folder / "cpu.cfs_period_us"
        )
        if len(quota) == 2:
            limits.append(quota[0] / quota[1])
    limits += _allocation(environment, "SLURM_CPUS_PER_TASK") or _allocation(environment, "SLURM_CPUS_ON_NODE")
    limits += _condor(environment, "Cpus")
    return max(1, math.floor(min(limits)))


def allowed_memory_gb(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> float:
    limits: list[float] = [psutil.virtual_memory().total]
    for folder in _cgroups(root, "memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    cores = _allocation(environment, "SLURM_CPUS_ON_NODE") or [1]
    megabytes = _allocation(environment, "SLURM_MEM_PER_NODE") + _condor(environment, "Memory")
    megabytes += [each * cores[0] for each in _allocation(environment, "SLURM_MEM_PER_CPU")]
    return min(limits + [amount * 2**20 for amount in megabytes]) / GB


def limit_threads(threads: int) -> None:
    """For the libraries already loaded, and through the environment for those still to come."""
    import SimpleITK as sitk
    from threadpoolctl import threadpool_limits

    # Threads that spin while they wait made training six times slower when another job shared the cores.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    if any(os.environ.get(name) != str(threads) for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
        threadpool_limits(threads)
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """Our cgroup and all above it, in version 1 or 2: a limit at any level binds."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                mount = root / "sys/fs/cgroup" / (controller if controllers else "")
                yield from (mount / part for part in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    """Empty where there is no such file, or it says `max` or -1."""
    with suppress(OSError):
        words = path.read_text().split()
        if all(word.isdecimal() for word in words):
            return [int(word) for word in words]
    return []


def _allocation(environment: Mapping[str, str], name: str) -> list[int]:
    text = environment.get(name, "")
    return [int(text)] if text.isdecimal() and int(text) > 0 else []


def _condor(environment: Mapping[str, str], attribute: str) -> list[int]:
    """From the description of the slot that HTCondor leaves for a job."""
    with suppress(OSError, KeyError):
        lines = Path(environment["_CONDOR_MACHINE_AD"]).read_text().splitlines()
        return _allocation(dict(line.split(" = ", 1) for line in lines if " = " in line), attribute)
    return []
