"""Run a comparison of methods, carry on past those that fail, and publish the table and the page."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nipype.pipeline.engine import Node, Workflow

from ..errors import InputError
from ..execution.runner import RunResult, run_workflow
from ..interfaces import ComparisonReport
from ..io.files.atomic import check_writable
from ..io.files.names import PathName, output_stem
from ..io.images.maps import as_fractions, read_aligned
from ..io.images.scans import read_map
from ..workflows.derivatives import publishing_wf
from ..workflows.scoring import SHARED, branch_name, init_compare_wf, init_phantom_wf

_CLASSIFYING = ("denoise", "initialise", "classify", "partial_volume")


@dataclass(frozen=True)
class Comparison:
    """What a comparison gave."""

    rows: list[dict[str, Any]]
    """One per run, as in the table. A run that failed has an ``error``, and no scores."""
    table_file: Path
    report_file: Path


def compare_on_scan(
    images: Sequence[PathName],
    reference: PathName,
    out_dir: PathName,
    *,
    methods: Sequence[str],
    mask: PathName | None = None,
    fractions: Sequence[PathName] = (),
    mixels: PathName | None = None,
    contrasts: Sequence[str] = (),
    atlases: PathName | None = None,
    num_threads: int = 1,
    **run_options: Any,
) -> Comparison:
    """Compare methods on one head, whose true labels, and optionally fractions and five classes, are known.

    ``methods``, ``contrasts`` and ``atlases`` go to :func:`init_compare_wf`, and ``run_options``
    to :func:`run_workflow`.
    """
    _check_references(images[0], reference, fractions, mixels)
    workflow = init_compare_wf(methods=methods, contrasts=contrasts, atlases=atlases, num_threads=num_threads)
    inputs = {
        "in_files": list(map(_absolute, images)),
        "mask_file": mask and _absolute(mask),
        "reference_file": _absolute(reference),
        "reference_fraction_files": list(map(_absolute, fractions)),
        "reference_mixel_file": mixels and _absolute(mixels),
    }
    workflow.inputs.inputnode.trait_set(**{field: value for field, value in inputs.items() if value})
    title, stem = ", ".join(Path(image).name for image in images), output_stem(images[0])
    return _compare({workflow: {}}, methods, out_dir, title, stem, run_options)


def compare_on_phantoms(
    out_dir: PathName,
    *,
    methods: Sequence[str],
    noise: Sequence[float] = (1, 3, 5, 7, 9),
    bias: Sequence[float] = (0, 20, 40),
    contrasts: Sequence[str] = ("T1w",),
    fractions: Sequence[PathName] = (),
    shape: Sequence[int] | None = None,
    slice_thickness: float | None = None,
    seed: int = 0,
    atlases: PathName | None = None,
    num_threads: int = 1,
    **run_options: Any,
) -> Comparison:
    """Compare methods at each level of noise and bias, on scans simulated from GM, WM and CSF ``fractions``.

    Without ``fractions`` a made-up brain of this ``shape`` is used, to which no template is registered.
    See :func:`init_phantom_wf` and :func:`init_compare_wf`; ``run_options`` go to :func:`run_workflow`.
    """
    if not (noise and bias and all(0 <= n < np.inf for n in noise) and all(0 <= b < 200 for b in bias)):
        raise InputError("give levels of noise from 0, and of bias from 0 to below 200, in percent")
    _check_count(fractions)
    if (
        seed < 0
        or (shape and min(shape) < 8)
        or (slice_thickness is not None and not 0 < slice_thickness < np.inf)
    ):
        raise InputError(
            "give a seed of 0 or more, a shape of 8 or more voxels a side, and a positive thickness"
        )
    cases = {}
    for noise_level, bias_level in itertools.product(sorted(set(noise)), sorted(set(bias))):
        levels = {"noise": float(noise_level), "bias": float(bias_level)}
        compare = init_compare_wf(
            methods=methods,
            contrasts=contrasts,
            register=bool(fractions),
            atlases=atlases,
            num_threads=num_threads,
        )
        workflow = init_phantom_wf(
            compare_wf=compare,
            noise=levels["noise"],
            bias=levels["bias"],
            contrasts=contrasts,
            fraction_files=list(map(_absolute, fractions)),
            shape=shape,
            slice_thickness=slice_thickness,
            seed=seed,
            name=branch_name(f"noise {noise_level:g} bias {bias_level:g}"),
        )
        cases[workflow] = levels
    anatomy = Path(fractions[0]).name if fractions else "a made-up brain"
    title = f"{' and '.join(contrasts)} simulated from {anatomy}"
    return _compare(cases, methods, out_dir, title, "phantoms", run_options)


def _compare(
    cases: Mapping[Workflow, dict[str, float]],
    methods: Sequence[str],
    out_dir: PathName,
    title: str,
    stem: str,
    run_options: Mapping[str, Any],
) -> Comparison:
    check_writable(out_dir)
    seconds: dict[str, float] = {}

    def time_node(node: Any, status: str) -> None:
        if status == "end" and node.name in _CLASSIFYING:
            with suppress(OSError):  # Nipype also reports the end of a node that it has skipped.
                seconds[node.fullname.partition(".")[2]] = node.result.runtime.duration

    options = {
        **run_options,
        "plugin_args": {**(run_options.get("plugin_args") or {}), "status_callback": time_node},
    }
    rows: list[dict[str, Any]] = []
    failures: list[BaseException] = []
    # One case at a time keeps a temporary work folder small; all at once suits a cluster.
    for batch in [list(cases)] if run_options.get("work_dir") else [[case] for case in cases]:
        workflow = Workflow("comparison_wf")
        workflow.add_nodes(batch)
        result = run_workflow(workflow, keep_going=True, **options)
        failures += result.failures.values()
        for case, method in itertools.product(batch, methods):
            rows.append({"method": method, **cases[case], **_outcome(result, seconds, case.name, method)})
    if all("error" in row for row in rows):
        raise failures[0]

    report = Node(ComparisonReport(rows=rows, title=title), name="report")
    workflow = publishing_wf("compare", report, out_dir, 1, "comparison_report_wf", stem=stem)
    local = {key: value for key, value in run_options.items() if not key.startswith("plugin")}
    published = run_workflow(workflow, **local).outputs["publish"]["published"]
    return Comparison(rows, Path(published["table"]), Path(published["report"]))


def _outcome(result: RunResult, seconds: Mapping[str, float], case: str, method: str) -> dict[str, Any]:
    """One run's scores, time and warnings, or else the error that stopped it."""
    branch = branch_name(method)

    def own(nodes: Mapping[str, Any], *parts: str) -> list[Any]:
        paths = ((name.split("."), value) for name, value in nodes.items())
        return [value for path, value in paths if path[0] == case and (not parts or {*parts} & {*path[1:3]})]

    if not (scored := own(result.outputs, f"score_{branch}")):
        error = (own(result.failures, SHARED, branch, f"score_{branch}") or own(result.failures))[0]
        return {"error": str(error).strip().partition("\n")[0] or type(error).__name__}
    warnings = [
        text
        for node in own(result.outputs, SHARED, branch)
        for text in node.get("warnings", [])
        if isinstance(text, str)
    ]
    outcome = {**scored[0]["scores"], "seconds": sum(own(seconds, branch))}
    return {**outcome, "warnings": ". ".join(dict.fromkeys(warnings))} if warnings else outcome


def _check_references(
    image: PathName, reference: PathName, fractions: Sequence[PathName], mixels: PathName | None
) -> None:
    """Refuse now what every method would otherwise fail on, once it had run."""
    _check_count(fractions)
    scan = read_map(image)
    for path, largest, meaning in (reference, 3, "1 GM, 2 WM and 3 CSF"), (mixels, 5, "1 (CSF) to 5 (WM)"):
        if path:
            values = np.unique(np.nan_to_num(read_aligned(path, scan)).round(1))
            if not values.any() or not np.isin(values, range(largest + 1)).all():
                raise InputError(f"{path} is not a reference of tissues; give one whose labels are {meaning}")
    for path in fractions:
        as_fractions(path, read_aligned(path, scan))


def _check_count(fractions: Sequence[PathName]) -> None:
    if len(fractions) not in (0, 3):
        raise InputError(f"{len(fractions)} fraction maps were given; give three: GM, WM and CSF")


def _absolute(path: PathName) -> str:
    return str(Path(path).absolute())
