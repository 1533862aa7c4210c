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
from ..api.inputs import read_options
from ..api.segmentation import segment
from ..execution.failures import WORKER_KILLED
from ..execution.workers import start_pool, stop_pool
from ..io.bids.provenance import record_results
from ..methods import get_method
from ..options import Options, split_options
from ..pipeline.plan import OCCASIONAL_RESULTS
from ._completion import complete, missing_steps
from ._jobs import Job, Outcome

_GB_PER_SCAN = 1.0


def can_run(options: Mapping[str, Any], plugin_args: Mapping[str, Any]) -> bool:
    """Whether nothing is asked for that only a workflow has."""
    known = inspect.signature(segment).parameters.keys()
    return options.keys() <= known and plugin_args.keys() <= {"n_procs", "memory_gb"}


def check_options(options: Mapping[str, Any]) -> None:
    """Raise what would otherwise fail every scan."""
    method = get_method(options.get("method", "auto"), **(options.get("parameters") or {}))
    read_options(Options(method=method, lesion_mask=options.get("lesion_mask"), **split_options(options)[0]))


def run_jobs(jobs: Sequence[Job], limits: Mapping[str, Any], threads: int | None) -> Iterator[Outcome]:
    """Each job's outcome, as it ends. ``limits`` may have ``n_procs`` and ``memory_gb``."""
    cpus = limits.get("n_procs") or available_cpus()
    memory = limits.get("memory_gb") or 0.9 * usable_memory_gb()
    fitting = memory / (_GB_PER_SCAN * max(job.relative_size for job in jobs))
    # Scans in parallel use the CPUs better than threads do.
    workers = max(1, int(min(cpus // (threads or 1), len(jobs), fitting)))
    run = partial(_run_job, threads=min(threads or cpus // workers, cpus))
    yield from map(run, jobs) if workers == 1 else _in_processes(run, deque(jobs), workers)


def _run_job(job: Job, threads: int) -> Outcome:
    began = time.monotonic()
    try:
        steps = missing_steps(job)
        unsaid = _segment(job, threads) if steps is None else complete(job, steps, threads)
    except Exception as error:
        # A traceback cannot be pickled, and would keep the scan's arrays alive.
        error.add_note(traceback.format_exc())
        error.__cause__ = error.__context__ = None
        return Outcome(job, error.with_traceback(None))
    return Outcome(job, None, unsaid, time.monotonic() - began)


def _segment(job: Job, threads: int) -> list[str]:
    """Returns the warnings."""
    scan, keywords = job.scan, dict(job.options)
    keywords |= keywords.pop("parameters", None) or {}
    keywords["lesion_mask"] = scan.lesion_file or keywords.get("lesion_mask")
    result = segment(list(scan.files), contrast=scan.contrasts, threads=threads, **keywords)
    saved = result.save(job.record_file.parent, metadata={"Sources": list(job.entries["Inputs"])})
    return result.warnings + record_results(
        job.record_file, job.entries, saved.files, result.quality, result.warnings, OCCASIONAL_RESULTS
    )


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
