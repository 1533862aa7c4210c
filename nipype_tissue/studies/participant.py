"""Segment every scan of a BIDS study that needs it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from .._plugin_names import LOCAL_PLUGINS, only_submits
from .._progress import Progress, showing
from ..errors import InputError
from ..io.bids import provenance
from ..io.bids.derivatives import write_shared_files
from ..io.bids.study import Study
from ..io.files.names import PathName
from ..options import MEASURE_OPTIONS, OPTIONS, flag_name, listed
from ..pipeline.plan import results_of
from . import _in_memory
from ._jobs import Job, Outcome, describe_settings, make_job
from ._kept_measures import check_removal, recorded_measures


@dataclass(frozen=True)
class StudyResult:
    """What became of each scan, by the start of its name, such as ``sub-01_ses-1``."""

    done: list[str] = field(default_factory=list)
    up_to_date: list[str] = field(default_factory=list)
    submitted: list[str] = field(default_factory=list)
    """Handed to a scheduler by a graph plugin, which does not wait."""
    failures: dict[str, BaseException] = field(default_factory=dict)
    """Also the subjects that have no usable scan."""
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """Of the scans that are done or up to date."""


def segment_study(
    study: Study,
    out_dir: PathName,
    *,
    options: Mapping[str, Any] | None = None,
    remove: Sequence[str] = (),
    work_dir: PathName | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    num_threads: int | None = None,
    progress: bool = True,
    verbose: bool = False,
) -> StudyResult:
    """Write BIDS derivatives for the scans whose results are missing or out of date.

    A scan keeps the measures that it has, such as regions, and gains those of ``options``.
    A scan that fails does not stop the others. Calls for other scans may use the same folders at once.

    Parameters
    ----------
    study
        From :func:`nipype_tissue.io.find_scans`.
    options
        Keywords of :func:`init_segment_wf`, such as ``method``.
    remove
        Measures to delete, as their flags spell them, such as ``output-spaces``, or the names of atlases.
    plugin, plugin_args
        Nipype's execution plugin. With neither it nor ``work_dir``, scans are segmented in memory, in
        parallel processes. ``n_procs`` and ``memory_gb`` among the arguments limit any run on this machine.
    num_threads
        Threads for one scan. By default the CPUs are shared out among the scans; a cluster's job gets one.
    work_dir, progress, verbose
        As for :func:`run_workflow`.
    """
    out_dir, options, plugin_args = Path(out_dir).absolute(), dict(options or {}), dict(plugin_args or {})
    run: Callable[[Sequence[Job]], Iterator[Outcome]]
    if plugin or work_dir or not _in_memory.can_run(options, plugin_args):
        from . import _as_workflow

        _as_workflow.check_options(options, plugin, work_dir)
        run = partial(
            _as_workflow.run_jobs,
            plugin=plugin,
            plugin_args=plugin_args,
            threads=num_threads,
            work_dir=work_dir,
            progress=progress,
            verbose=verbose,
        )
    else:
        _in_memory.check_options(options)
        run = partial(_in_memory.run_jobs, limits=plugin_args, threads=num_threads)
    remove = [flag_name(name) if name in OPTIONS else name for name in listed(remove)]
    settings = describe_settings(options)
    records = (provenance.read_record(path) or {"Settings": {}} for path in provenance.record_paths(out_dir))
    check_removal(remove, recorded_measures({"Settings": settings}), records)
    write_shared_files(out_dir, study.root, results_of("segment"))

    result = StudyResult(failures={name: InputError(why) for name, why in study.problems.items()})
    make = partial(
        make_job,
        options=options,
        settings=settings,
        remove=remove,
        runs_here=plugin in (None, *LOCAL_PLUGINS),
    )
    jobs = _plan(study, out_dir, make, result)
    with showing(progress) as display:
        lacking = sum(job.record is not None for job in jobs)
        counts = f"{len(jobs) - lacking} to segment, " + f"{lacking} to add measures to, " * bool(lacking)
        display.say(f"Scans: {counts}{len(result.up_to_date)} up to date.")
        for note in (*_replaced(jobs), *_several_t1w(study, out_dir)):
            display.say(note)
        for note in (note for job in jobs for note in job.scan.notes):
            display.say(f"warning: {note}")
        display.count(0, len(jobs), "scans")
        for number, outcome in enumerate(run(jobs) if jobs else (), 1):
            _enter(outcome, result, display, submitted=only_submits(plugin or ""))
            display.count(number, len(jobs), "scans")
    result.done.sort(key={job.scan.stem: number for number, job in enumerate(jobs)}.__getitem__)
    return result


def _plan(study: Study, out_dir: Path, make: Callable[..., Job], result: StudyResult) -> list[Job]:
    """The scans that need work. The others go into ``result``."""
    jobs = []
    for scan in study.scans:
        try:
            job = make(study.root, scan, provenance.record_path(out_dir, study, scan))
        except InputError as error:
            result.failures[scan.stem] = error
            continue
        if job.is_done:
            result.up_to_date.append(scan.stem)
            _note_warnings(result, scan.stem, job.record)
        else:
            jobs.append(job)
    return jobs


def _enter(outcome: Outcome, result: StudyResult, display: Progress, *, submitted: bool) -> None:
    stem = outcome.job.scan.stem
    if outcome.error:
        result.failures[stem] = outcome.error
        display.finish(stem, "failed")
    elif submitted:
        result.submitted.append(stem)
    else:
        result.done.append(stem)
        _note_warnings(result, stem, provenance.read_record(outcome.job.record_file))
        display.finish(stem, f"{outcome.seconds:.1f} s" if outcome.seconds else "done")
    for warning in outcome.unsaid:
        display.say(f"warning: {stem}: {warning}")


def _replaced(jobs: Sequence[Job]) -> list[str]:
    """A forgotten option changes a study's results, so say which settings differ."""
    scans, names = 0, dict[str, None]()
    for job in jobs:
        if record := None if job.record else provenance.read_record(job.record_file):
            old, new = record["Settings"], job.entries["Settings"]
            differ = [key for key in old | new if key not in MEASURE_OPTIONS and old.get(key) != new.get(key)]
            differ += ["input files"] * (record["Inputs"] != job.entries["Inputs"])
            scans, names = scans + bool(differ), names | dict.fromkeys(differ)
    what = ", ".join(name.replace("_", " ") for name in names)
    return [
        f"note: the results of {scans} scan{'s' * (scans > 1)} will be replaced. These differ: {what}."
    ] * bool(scans)


def _several_t1w(study: Study, out_dir: Path) -> list[str]:
    """What fMRIPrep needs to reuse the results of a subject with more than one T1w."""
    stems = {scan.stem for scan in study.scans if scan.contrasts[0] == "T1w"}
    for subject in set(map(provenance.subject_of, stems)):
        stems |= set(map(provenance.record_stem, provenance.read_records(out_dir, subject)))
    sessions = Counter(tuple(re.findall(r"(?:^sub|_ses)-[^_]+", stem)) for stem in sorted(stems))
    subjects = Counter(subject for subject, *_ in sessions)
    advice = {
        "T1w scans in several sessions": (
            [subject for subject, count in subjects.items() if count > 1],
            "run it with --subject-anatomical-reference sessionwise",
        ),
        "several T1w scans in one session": (
            ["".join(place) for place, count in sessions.items() if count > 1],
            "choose one scan with --bids-filter-file, here and there, and write to a new folder",
        ),
    }
    return [
        f"note: {names[0]}{f' and {len(names) - 1} more have' if names[1:] else ' has'} {what}. "
        f"For fMRIPrep to reuse the results, {remedy}."
        for what, (names, remedy) in advice.items()
        if names
    ]


def _note_warnings(result: StudyResult, stem: str, record: Mapping[str, Any] | None) -> None:
    if record and record.get("Warnings"):
        result.warnings[stem] = record["Warnings"]
