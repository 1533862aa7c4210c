"""What this process may use of the machine."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])
_ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "PBS_NUM_PPN",
    "NCPUS",
    "LSB_DJOB_NUMPROC",
)


def available_cpus() -> int:
    """The fewest of the CPU affinity, a container's quota and a scheduler's allocation."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [int(value) for name in _ALLOCATIONS if (value := os.environ.get(name, "")).isdecimal()]
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):
            quota, period = " ".join((_CGROUP / name).read_text() for name in names).split()
            limits.append(math.ceil(int(quota) / int(period)))
    return min(limit for limit in limits if limit > 0)


def allocated_memory_gb() -> float | None:
    """The smaller of a control group's limit and Slurm's allocation, or None if neither limits the memory."""
    limits = []
    for name, count in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", available_cpus())):
        if (megabytes := os.environ.get(name, "")).isdecimal():
            limits.append(int(megabytes) * count << 20)
    for file in _memory_limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return min((limit / 2**30 for limit in limits if 0 < limit < _machine_bytes()), default=None)


def usable_memory_gb() -> float:
    """The least of the machine's memory, the allocation, and ``ulimit -v`` and ``-d``."""
    limits = [_machine_bytes() / 2**30, allocated_memory_gb() or math.inf]
    with suppress(ImportError):  # Windows
        import resource

        ulimits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        limits += [limit / 2**30 for limit in ulimits if limit > 0]
    return min(limits)


def _memory_limit_files() -> Iterator[Path]:
    """Those of a container, and of the control groups in which a scheduler or a login node has put us."""
    groups = {""}
    with suppress(OSError):
        groups |= set(re.findall(r"(?m)^\d+:(?:memory)?:/(.*)$", _OWN_CGROUPS.read_text()))
    for group in {above for own in map(Path, groups) for above in (own, *own.parents)}:
        yield _CGROUP / group / "memory.max"
        yield _CGROUP / "memory" / group / "memory.limit_in_bytes"


def _machine_bytes() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
