"""Segment every scan of a BIDS study that needs it."""

import math
import re
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from .. import __version__
from .._plugin_names import LOCAL_PLUGINS, only_submits
from .._resources import available_cpus
from ..errors import InputError
from ..execution._failures import WORKER_KILLED, JobRefused
from ..execution._plugins import check_plugin
from ..execution.runner import run_workflow
from ..interfaces._base import source_digest
from ..interfaces._provenance import RecordResults
from ..io import _provenance as provenance
from ..io._bids_derivatives import write_shared_files
from ..io._formats import file_shape, open_image
from ..io.bids import Study, StudyScan
from ..io.images import check_image, check_scan
from ..io.names import PathName, image_stem
from ..io.tables import plain
from ..methods import get_method
from ..workflows.derivatives import init_derivatives_wf
from ..workflows.segment import init_segment_wf

__all__ = ["StudyResult", "segment_study"]

# What the nodes' mem_gb was measured on.
_USUAL_VOXELS = 256**3
_SCANS_PER_WORKER = 4
_SCANS_ON_A_CLUSTER = 100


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


@dataclass(frozen=True)
class _Job:
    scan: StudyScan
    record_file: Path
    entries: dict[str, Any]

    @property
    def name(self) -> str:
        """Nipype allows no plus sign."""
        return self.scan.stem.replace("+", "_plus_")


def segment_study(
    study: Study,
    out_dir: PathName,
    *,
    options: Mapping[str, Any] | None = None,
    work_dir: PathName | None = None,
    plugin: str | None = None,
    plugin_args: Mapping[str, Any] | None = None,
    num_threads: int | None = None,
    progress: bool = True,
    verbose: bool = False,
) -> StudyResult:
    """Write BIDS derivatives for the scans whose results are missing or out of date.

    A scan that fails does not stop the others. Calls for other scans may use the same folders at once.

    Parameters
    ----------
    study
        From :func:`nipype_tissue.io.find_scans`.
    options
        Keywords of :func:`init_segment_wf`, such as ``method``.
    plugin, plugin_args
        Nipype's execution plugin. By default MultiProc, or Linear where one step takes every CPU.
        ``n_procs`` among the arguments limits the CPUs of either.
    num_threads
        Threads of one step. By default the CPUs are shared out among the scans; a cluster's job gets one.
    work_dir, progress, verbose
        As for :func:`run_workflow`.
    """
    out_dir, options, plugin_args = Path(out_dir).absolute(), dict(options or {}), dict(plugin_args or {})
    check_plugin(plugin or "Linear", work_dir)
    init_segment_wf(**options)  # Bad options and atlases are refused before anything is written.
    settings = _settings(options)
    write_shared_files(out_dir, study.root)

    def say(line: str) -> None:
        if progress:
            print(line, file=sys.stderr, flush=True)

    result = StudyResult(failures={name: InputError(why) for name, why in study.problems.items()})
    jobs = _plan(
        study, out_dir, settings, options.get("report", True), result, plugin in (None, *LOCAL_PLUGINS)
    )
    say(f"Scans: {len(jobs)} to segment, {len(result.up_to_date)} up to date.")
    for note in _several_t1w(study, out_dir):
        say(note)
    chosen, threads, at_once = _share_out(plugin, plugin_args, num_threads, len(jobs))

    def run(batch: Sequence[_Job]) -> dict[str, BaseException]:
        workflow = Workflow(name="study_wf")
        workflow.add_nodes([_init_scan_wf(job, options, threads) for job in batch])
        return run_workflow(
            workflow,
            work_dir=work_dir,
            plugin=chosen,
            plugin_args=plugin_args,
            progress=progress,
            verbose=verbose,
            keep_going=True,
            shared=True,
        ).failures

    # A few scans to a graph: Nipype's bookkeeping grows with the square of its nodes.
    for start in range(0, len(jobs), at_once):
        batch = jobs[start : start + at_once]
        for job in batch:
            for note in job.scan.notes:
                say(f"warning: {note}")
        errors = _run_apart_if_killed(run, batch)
        for job in batch:
            stem = job.scan.stem
            if job.name in errors:
                result.failures[stem] = errors[job.name]
                say(f"{'failed':>8}  {stem}")
            elif only_submits(chosen):
                result.submitted.append(stem)
            else:
                result.done.append(stem)
                _note_warnings(result, stem, provenance.read_record(job.record_file))
        say(f"Scans: {start + len(batch)} of {len(jobs)}.")
    return result


def _settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """All that a result depends on besides its scans. Stating a default changes nothing."""
    method = get_method(options.get("method", "auto"), **(options.get("parameters") or {}))
    stated = {
        name: provenance.digest(Path(value)) if name == "atlases" else value
        for name, value in options.items()
        if name != "report" and value is not None
    }
    return plain(
        {
            "software": f"nipype-tissue {__version__}",
            "algorithm_version": source_digest(),
            "skull_strip": "auto",
            **stated,
            "method": method.name,
            "parameters": method.parameters,
        }
    )


def _plan(
    study: Study, out_dir: Path, settings: dict[str, Any], report: bool, result: StudyResult, runs_here: bool
) -> list[_Job]:
    """The scans that need work. The others go into ``result``."""
    jobs = []
    for scan in study.scans:
        path = provenance.record_path(out_dir, study, scan)
        record = provenance.read_record(path)
        try:
            for file in scan.files:
                check_scan(file, runs_here=runs_here)
            if scan.lesion_file:
                check_image(scan.lesion_file)
            if record:
                _check_owner(study, scan, record, out_dir)
        except InputError as error:
            result.failures[scan.stem] = error
            continue
        wanted = {"Settings": settings, "Inputs": provenance.input_digests(study.root, scan.sources)}
        if (
            record
            and all(record[key] == value for key, value in wanted.items())
            and (not report or f"{scan.stem}_report.html" in record["Outputs"])
            and provenance.outputs_intact(path, record)
        ):
            result.up_to_date.append(scan.stem)
            _note_warnings(result, scan.stem, record)
        else:
            jobs.append(_Job(scan, path, {**wanted, "Warnings": list(scan.notes)}))
    return jobs


def _check_owner(study: Study, scan: StudyScan, record: Mapping[str, Any], out_dir: Path) -> None:
    """A result's name has no suffix, so a T2w's results would replace those of the T1w beside it."""
    earlier = study.root / next(iter(provenance.recorded_inputs(record)))
    if image_stem(earlier) != image_stem(scan.files[0]) and earlier.exists():
        raise InputError(
            f"the results of {scan.files[0]} would replace those of {earlier.name} in {out_dir}; "
            "write to another folder, or remove them"
        )


def _several_t1w(study: Study, out_dir: Path) -> list[str]:
    """What fMRIPrep needs to reuse the results of a subject with more than one T1w."""
    stems = {scan.stem for scan in study.scans if scan.contrasts[0] == "T1w"}
    for subject in {stem.partition("_")[0] for stem in stems}:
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


def _share_out(
    plugin: str | None, plugin_args: Mapping[str, Any], threads: int | None, scans: int
) -> tuple[str, int, int]:
    """The plugin, the threads of a step, and how many scans go into one graph."""
    if plugin and plugin not in LOCAL_PLUGINS:
        return plugin, threads or 1, 1 if only_submits(plugin) else _SCANS_ON_A_CLUSTER
    cpus = plugin_args.get("n_procs") or available_cpus()
    # Scans side by side use the CPUs better than threads do.
    threads = min(threads or (cpus if plugin == "Linear" else max(1, cpus // max(scans, 1))), cpus)
    plugin = plugin or ("MultiProc" if min(cpus // threads, scans) > 1 else "Linear")
    return plugin, threads, 1 if plugin == "Linear" else _SCANS_PER_WORKER * (cpus // threads)


def _run_apart_if_killed(
    run: Callable[[Sequence[_Job]], dict[str, BaseException]], batch: Sequence[_Job]
) -> dict[str, BaseException]:
    """Each failed job's first error. A killed worker ends its whole pool, so the others get a turn alone."""
    try:
        errors = {node.partition(".")[0]: error for node, error in reversed(run(batch).items())}
    except RuntimeError as error:
        if str(error) != WORKER_KILLED and not isinstance(error, JobRefused):
            raise
        errors = dict.fromkeys((job.name for job in batch), error)
    if len(batch) > 1:
        for job in batch:
            if str(errors.get(job.name)) == WORKER_KILLED:
                del errors[job.name]
                errors.update(_run_apart_if_killed(run, [job]))
    return errors


def _init_scan_wf(job: _Job, options: Mapping[str, Any], threads: int) -> Workflow:
    scan = job.scan
    segment = init_segment_wf(**options, contrasts=scan.contrasts, num_threads=threads)
    workflow = init_derivatives_wf(
        out_dir=job.record_file.parent, segment_wf=segment, num_threads=threads, name=job.name
    )
    inputs = workflow.get_node("inputnode").inputs
    inputs.in_files = list(map(str, scan.files))
    inputs.metadata = {"Sources": list(job.entries["Inputs"])}
    if scan.lesion_file:
        inputs.lesion_file = str(scan.lesion_file)
    recorder = RecordResults(record_file=str(job.record_file), entries=job.entries)
    record = Node(recorder, name="record", run_without_submitting=True)
    publish = workflow.get_node("publish")
    publish.inputs.leftover_patterns = []  # RecordResults looks, once it has removed the earlier results.
    workflow.connect(
        [
            (publish, record, [("out_files", "result_files")]),
            (
                segment,
                record,
                [("outputnode.quality_file", "quality_file"), ("outputnode.warnings", "warnings")],
            ),
        ]
    )
    # A scheduler kills a job that takes more than it asked for.
    size = math.prod(file_shape(open_image(scan.files[0]))) * len(scan.files) / _USUAL_VOXELS
    for name in workflow.list_node_names():
        workflow.get_node(name)._mem_gb *= max(1, size)
    return workflow
