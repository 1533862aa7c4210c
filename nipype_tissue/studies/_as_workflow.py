"""Segment a study's scans with Nipype, for a work folder or a plugin."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from .._plugin_names import LOCAL_PLUGINS, only_submits
from .._resources import available_cpus
from ..execution.failures import WORKER_KILLED, JobRefused
from ..execution.plugins import check_plugin
from ..execution.runner import run_workflow
from ..interfaces.provenance import RecordResults
from ..io.files.names import PathName
from ..workflows.derivatives import init_derivatives_wf
from ..workflows.segment import init_segment_wf
from ._jobs import Job, Outcome

_SCANS_PER_WORKER = 4
_SCANS_ON_A_CLUSTER = 100


def check_options(options: Mapping[str, Any], plugin: str | None, work_dir: PathName | None) -> None:
    """Raise what would otherwise fail every scan."""
    check_plugin(plugin or "Linear", work_dir)
    init_segment_wf(**options)


def run_jobs(
    jobs: Sequence[Job],
    plugin: str | None,
    plugin_args: Mapping[str, Any],
    threads: int | None,
    **run_options: Any,
) -> Iterator[Outcome]:
    """Each job's outcome. ``run_options`` are further keywords of :func:`run_workflow`."""
    plugin, step_threads, at_once = _share_out(plugin, plugin_args, threads, len(jobs))

    def run(batch: Sequence[Job]) -> dict[str, BaseException]:
        workflow = Workflow(name="study_wf")
        workflow.add_nodes([_init_scan_wf(job, step_threads) for job in batch])
        try:
            return run_workflow(
                workflow, plugin=plugin, plugin_args=plugin_args, keep_going=True, shared=True, **run_options
            ).failures
        except JobRefused as error:
            return {_name(job): error for job in batch if not job.has_finished()}

    # A few scans to a graph: Nipype's bookkeeping grows with the square of its nodes.
    for start in range(0, len(jobs), at_once):
        batch = jobs[start : start + at_once]
        errors = _run_apart_if_killed(run, batch)
        yield from (Outcome(job, errors.get(_name(job))) for job in batch)


def _name(job: Job) -> str:
    """Nipype allows no plus sign."""
    return job.scan.stem.replace("+", "_plus_")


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
    run: Callable[[Sequence[Job]], dict[str, BaseException]], batch: Sequence[Job]
) -> dict[str, BaseException]:
    """Each failed job's first error. A killed worker ends its whole pool, so the others get a turn alone."""
    try:
        errors = {node.partition(".")[0]: error for node, error in reversed(run(batch).items())}
    except RuntimeError as error:
        if str(error) != WORKER_KILLED:
            raise
        errors = dict.fromkeys((_name(job) for job in batch), error)
    if len(batch) > 1:
        for job in batch:
            if str(errors.get(_name(job))) == WORKER_KILLED:
                del errors[_name(job)]
                errors.update(_run_apart_if_killed(run, [job]))
    return errors


def _init_scan_wf(job: Job, threads: int) -> Workflow:
    scan = job.scan
    segment = init_segment_wf(**job.options, contrasts=scan.contrasts, num_threads=threads)
    workflow = init_derivatives_wf(
        out_dir=job.record_file.parent, segment_wf=segment, num_threads=threads, name=_name(job)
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
    size = job.relative_size
    for name in workflow.list_node_names():
        workflow.get_node(name)._mem_gb *= size
    return workflow
