"""Run a program as a user would, and measure the whole process."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gb: float
    output: str


def run_module(module: str, *arguments: object, environment: Mapping[str, str] | None = None) -> Usage:
    """Run ``python -m module arguments``; stop with its messages if it fails."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("_stopwatch.py"), *command],
        capture_output=True,
        text=True,
        env={**os.environ, **(environment or {})},
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, cpu_seconds, peak_gb = map(float, figures.split())
    return Usage(seconds, cpu_seconds, peak_gb, output)


def run_tool(*arguments: object, environment: Mapping[str, str] | None = None) -> Usage:
    """Run ``nipype-tissue arguments``."""
    return run_module("nipype_tissue", *arguments, environment=environment)


def run_peer(*arguments: object, threads: int = 2) -> Usage:
    """Run a peer of ``_peers``. Its seconds leave out its imports, which flatters it."""
    limits = dict.fromkeys(("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "OMP_NUM_THREADS"), str(threads))
    usage = run_module("benchmarks._peers", *arguments, environment=limits)
    return usage._replace(seconds=float(usage.output.split()[-1]))
