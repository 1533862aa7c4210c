"""Run a program as a user would, and measure the whole process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gb: float
    output: str


def run_module(module: str, *arguments: object, environment: Mapping[str, str] | None = None) -> Usage:
    """Run ``python -m module arguments``; stop with its messages if it fails."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=output, stderr=errors, env={**os.environ, **(environment or {})}
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        for file in output, errors:
            file.seek(0)
        if status:
            raise SystemExit(f"{' '.join(command)} failed:\n{errors.read()}")
        peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        return Usage(seconds, usage.ru_utime + usage.ru_stime, peak_gb, output.read())


def run_tool(*arguments: object, environment: Mapping[str, str] | None = None) -> Usage:
    """Run ``nipype-tissue arguments``."""
    return run_module("nipype_tissue", *arguments, environment=environment)


def run_peer(*arguments: object, threads: int = 2) -> Usage:
    """Run a peer of ``_peers``. Its seconds leave out its imports, which flatters it."""
    limits = dict.fromkeys(("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "OMP_NUM_THREADS"), str(threads))
    usage = run_module("benchmarks._peers", *arguments, environment=limits)
    return usage._replace(seconds=float(usage.output.split()[-1]))
