"""Segment a study's scans with the Python function, each in one process."""

import inspect
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from functools import partial
from typing import Any

from .._resources import available_cpus, usable_memory_gb
from ..api._inputs import SKULL_STRIP_MODES, check_choice
from ..api._segment import segment
from ..execution._failures import WORKER_KILLED
from ..execution._workers import start_pool, stop_pool
from ..io._provenance import record_results
from ..io._region_atlas import atlas_table, read_region_atlas
from ..io._spaces import parse_spaces
from ..io.atlases import read_atlas_folder
from ..methods import get_method
from ..pipeline.fusion import fuses_tissues
from ._jobs import Job, Outcome

_GB_PER_SCAN = 1.0


def can_run(options: Mapping[str, Any], plugin_args: Mapping[str, Any]) -> bool:
    """Whether nothing is asked for that only a workflow has."""
    known = inspect.signature(segment).parameters.keys()
    return options.keys() <= known and plugin_args.keys() <= {"n_procs", "memory_gb"}


def check_options(options: Mapping[str, Any]) -> None:
    """Raise what would otherwise fail every scan."""
    check_choice("skull_strip", options.get("skull_strip", "auto"), SKULL_STRIP_MODES)
    method = get_method(options.get("method", "auto"), **(options.get("parameters") or {}))
    if atlases := options.get("atlases"):
        fuses_tissues(method, read_atlas_folder(atlases, "tissues"))
    if atlas := options.get("region_atlas"):
        read_region_atlas(atlas, atlas_table(atlas))
    parse_spaces(options.get("output_spaces"))


def run_jobs(
    jobs: Sequence[Job], options: Mapping[str, Any], limits: Mapping[str, Any], threads: int | None
) -> Iterator[Outcome]:
    """Each job's outcome, as it ends. ``limits`` may have ``n_procs`` and ``memory_gb``."""
    cpus = limits.get("n_procs") or available_cpus()
    memory = limits.get("memory_gb") or 0.9 * usable_memory_gb()
    fitting = memory / (_GB_PER_SCAN * max(job.relative_size for job in jobs))
    # Scans in parallel use the CPUs better than threads do.
    workers = max(1, int(min(cpus // (threads or 1), len(jobs), fitting)))
    run = partial(_run_job, options=options, threads=min(threads or cpus // workers, cpus))
    yield from map(run, jobs) if workers == 1 else _in_processes(run, deque(jobs), workers)


def _run_job(job: Job, options: Mapping[str, Any], threads: int) -> Outcome:
    scan, keywords, began = job.scan, dict(options), time.monotonic()
    keywords |= keywords.pop("parameters", None) or {}
    try:
        result = segment(
            list(scan.files),
            contrast=scan.contrasts,
            lesion_mask=scan.lesion_file,
            threads=threads,
            **keywords,
        )
        saved = result.save(job.record_file.parent, metadata={"Sources": list(job.entries["Inputs"])})
        leftovers = record_results(job.record_file, job.entries, saved.files, result.quality, result.warnings)
    except Exception as error:
        # A traceback cannot be pickled, and would keep the scan's arrays alive.
        error.add_note(traceback.format_exc())
        error.__cause__ = error.__context__ = None
        return Outcome(job, error.with_traceback(None))
    return Outcome(job, None, [*result.warnings, *leftovers], time.monotonic() - began)


def _in_processes(run: Callable[[Job], Outcome], waiting: deque[Job], workers: int) -> Iterator[Outcome]:
    while waiting:
        pool, running = start_pool(workers), dict[Future[Outcome], Job]()
        try:
            while waiting or running:
                while waiting and len(running) < workers:
                    future = pool.submit(run, waiting[0])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield future.result()
                    del running[future]
        except BrokenExecutor:
            pass
        finally:
            stop_pool(pool)
        # A killed worker ends its whole pool, so each scan that was under way gets a turn alone.
        for job in running.values():
            if workers > 1:
                yield from _in_processes(run, deque([job]), 1)
            else:
                yield Outcome(job, RuntimeError(WORKER_KILLED))
