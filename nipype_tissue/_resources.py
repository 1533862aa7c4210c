"""What this process may use of the machine."""

import math
import os
from contextlib import suppress
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])
_ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")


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
    """The smaller of a container's limit and Slurm's allocation, or None if neither limits the memory."""
    limits = []
    for name, count in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", available_cpus())):
        if (megabytes := os.environ.get(name, "")).isdecimal():
            limits.append(int(megabytes) * count << 20)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((_CGROUP / name).read_text()))
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if limits else 0
    return min((limit / 2**30 for limit in limits if 0 < limit < machine), default=None)
