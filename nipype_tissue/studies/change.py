"""Measure the change between the sessions of each subject of a BIDS study, from their stored results."""

import re
import time
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path

from .._progress import showing
from .._resources import usable_memory_gb
from ..execution.failures import WORKER_KILLED
from ..execution.workers import start_pool, stop_pool
from ..io.bids.participants import Participants
from ..io.bids.provenance import subject_of
from ..io.bids.sidecars import read_protocol
from ..io.bids.study import Study
from ..io.images.scans import read_scan
from ..io.results.publishing import publish, publish_results
from ..io.results.table import RESULTS, name_results
from ..io.results.visits import read_visit
from ..io.tables.labels import label_table
from ..pipeline import computing
from ..pipeline.change import measure_change
from ..pipeline.course import join_intervals
from ..pipeline.visits import align_visits
from ._change_records import is_current, record_file, write_record
from ._group_entries import read_entries, rest_of_study
from ._series import Series, find_series, stored_run

_GB_PER_SUBJECT = 1.2


@dataclass(frozen=True)
class ChangeResult:
    """What became of each subject."""

    done: list[str] = field(default_factory=list)
    up_to_date: list[str] = field(default_factory=list)
    single: list[str] = field(default_factory=list)
    """Those with results for one visit only."""
    failures: dict[str, BaseException] = field(default_factory=dict)


def followed(study: Study, out_dir: Path) -> Study:
    """The scans of the subjects whose change the folder already has."""
    scans = [scan for scan in study.scans if record_file(out_dir, subject_of(scan.stem)).is_file()]
    return Study(study.root, scans)


def follow_study(
    study: Study, out_dir: Path, *, cpus: int = 1, memory_gb: float | None = None, report: bool = True
) -> ChangeResult:
    """Write the change of each subject of ``study`` whose visits or dates are new.

    All of a subject's sessions with results count, also those that this run did not choose.
    """
    subjects = {subject_of(scan.stem) for scan in study.scans}
    entries = read_entries(study, out_dir)[0]
    if rest := rest_of_study(study, out_dir):
        scans = [scan for scan in rest.scans if subject_of(scan.stem) in subjects]
        entries += read_entries(Study(rest.root, scans), out_dir)[0]
    result, pending = ChangeResult(), []
    for series in find_series(entries, Participants(study.root)):
        if len(series.visits) < 2:
            result.single.append(series.subject)
        elif is_current(out_dir, series, report=report):
            result.up_to_date.append(series.subject)
        else:
            pending.append(series)

    workers = max(1, int(min(cpus, len(pending), (memory_gb or 0.9 * usable_memory_gb()) / _GB_PER_SUBJECT)))
    run = partial(_follow, out_dir=out_dir, threads=max(1, cpus // workers), report=report)
    pool = start_pool(workers) if workers > 1 else None
    with showing(True) as display:
        try:
            calls = [pool.submit(run, series).result if pool else partial(run, series) for series in pending]
            for series, call in zip(pending, calls, strict=True):
                title = f"Change of {series.subject}"
                try:
                    warnings, seconds = call()
                except Exception as error:
                    killed = isinstance(error, BrokenExecutor)
                    result.failures[series.subject] = RuntimeError(WORKER_KILLED) if killed else error
                    display.finish(title, "failed")
                    continue
                result.done.append(series.subject)
                display.finish(title, f"{seconds:.1f} s")
                for warning in warnings:
                    display.say(f"warning: {series.subject}: {warning}")
        finally:
            if pool:
                stop_pool(pool)
    return result


def _follow(series: Series, *, out_dir: Path, threads: int, report: bool) -> tuple[list[str], float]:
    began, folder, visits = time.monotonic(), out_dir / series.subject, series.visits
    places = [visit.record_file.parent.relative_to(folder).as_posix() for visit in visits]
    with showing(False), computing(threads):
        poses = align_visits(map(read_scan, series.scans)).matrices
        results = pairwise(read_visit(stored_run(visit)) for visit in visits)
        intervals = [
            measure_change(
                *pair,
                poses[n],
                stems=[visit.stem for visit in visits[n : n + 2]],
                protocols=list(map(read_protocol, series.scans[n : n + 2])),
                spaces=_spaces(visits[n + 1].record["Outputs"]),
                report=report,
            )
            for n, pair in enumerate(results)
        ]
        course = join_intervals(
            [interval.record for interval in intervals],
            stem=series.subject,
            years=series.years,
            why_no_rate=series.why_no_rate,
            warnings=series.warnings,
            links=[f"{place}/{visit.stem}_report.html" for place, visit in zip(places, visits, strict=True)],
        )
        files = list(name_results(RESULTS["longitudinal"], course.outputs(), series.subject))
        for interval, place, visit in zip(intervals, places[1:], visits[1:], strict=True):
            files += [
                f._replace(several=True)
                for f in name_results(RESULTS["interval"], interval.outputs(), f"{place}/{visit.stem}")
            ]
        saved = publish_results(folder, files, metadata={}, warnings=course.warnings, protected=series.scans)
    # BIDS asks for a table of any labels that are not its own.
    tables = {
        folder / file.name.replace(".nii.gz", ".tsv"): label_table(file.sidecar["Labels"])
        for file in files
        if file.sidecar and "Labels" in file.sidecar
    }
    if tables:
        publish(tables)
    write_record(out_dir, series, [*saved.files, *tables], course.warnings)
    return course.warnings, time.monotonic() - began


def _spaces(outputs: Mapping[str, str]) -> list[str]:
    found = (re.search(r"_space-(\w+?(?:_res-\d+)?)_dseg\.nii", name) for name in outputs)
    return [space[1].replace("_", ":") for space in found if space]
