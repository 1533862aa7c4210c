"""The whole pipeline: from a raw head to tissues, volumes and a report."""

from collections.abc import Mapping, Sequence
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..interfaces import MeasureTissues, ReadChannels, TissueReport
from ..interfaces._naming import DescribeRun
from ._nodes import gather_warnings, ports, same
from .stripping import init_strip_wf
from .tissues import TISSUE_OUTPUTS, init_tissue_wf

_NUCLEI = ("1mm_thalamus", "1mm_pallidum", "1mm_putamen")
_FROM_STRIP = ("mask_file", "mask_source", "transforms")
_MAPS = ("corrected_files", "bias_files", "fraction_files", "extra_files")
_OUT, _IN = "outputnode.", "inputnode."


def init_segment_wf(
    *,
    method: str = "auto",
    parameters: Mapping[str, Any] | None = None,
    contrasts: Sequence[str] = (),
    skull_strip: str = "auto",
    report: bool = True,
    num_threads: int = 1,
    name: str = "segment_wf",
) -> Workflow:
    """Read, register, strip, classify, measure and report. Results stay in the work folder.

    :func:`init_derivatives_wf` writes them under their final names.

    Parameters
    ----------
    method, parameters
        A name in :data:`nipype_tissue.methods.METHODS`, and changes to its parameters.
    contrasts
        T1w, T2w, PDw or FLAIR for each channel. By default they come from the names, or are measured.
    skull_strip
        ``auto`` strips unless the scan is stripped already; ``force`` always, and ``skip`` never.
    report
        Make the HTML report.

    Inputs
    ------
    in_files
        One or more scans of a head. Results lie on the first one's grid.
    mask_file
        Optional: a brain mask, which takes the place of the stripping.
    lesion_file
        Optional: voxels to keep out of the registration and the tissues.

    Outputs
    -------
    labels_file, fraction_files, mixel_file, extra_files, corrected_files, bias_files, model_file
        As from :func:`init_tissue_wf`.
    mask_file, mask_source, transforms
        As from :func:`init_strip_wf`.
    volumes_file, quality_file, report_file
        A TSV of volumes, a JSON of quality figures, and the report.
    contrasts
        Each channel's weighting.
    warnings
        Every stage's doubts.
    """
    inputnode, outputnode = ports(
        ["in_files", "mask_file", "lesion_file"],
        [
            *TISSUE_OUTPUTS,
            *_FROM_STRIP,
            "volumes_file",
            "quality_file",
            "report_file",
            "contrasts",
            "warnings",
        ],
    )
    read = Node(ReadChannels(), name="read", n_procs=num_threads, mem_gb=0.5)
    strip = init_strip_wf(
        contrast=contrasts[0] if contrasts else "unknown",
        skull_strip=skull_strip,
        extra_maps=_NUCLEI,
        num_threads=num_threads,
    )
    tissue = init_tissue_wf(method=method, parameters=parameters, num_threads=num_threads)
    describe = Node(DescribeRun(contrasts=list(contrasts)), name="describe", run_without_submitting=True)
    measure = Node(MeasureTissues(), name="measure", n_procs=num_threads, mem_gb=0.6)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, read, same("in_files")),
            (inputnode, strip, same("mask_file", "lesion_file", to=_IN)),
            (read, strip, [("reference_file", "inputnode.in_file")]),
            (inputnode, tissue, same("lesion_file", to=_IN)),
            (read, tissue, [("out_files", "inputnode.in_files")]),
            (strip, tissue, same("mask_file", "prior_files", prefix=_OUT, to=_IN)),
            (
                strip,
                tissue,
                [
                    ("outputnode.contrast", "inputnode.contrasts"),
                    ("outputnode.extra_files", "inputnode.nuclei_files"),
                ],
            ),
            (inputnode, describe, same("in_files")),
            (read, describe, same("aligned")),
            (
                strip,
                describe,
                [("outputnode.contrast", "measured_contrast"), ("outputnode.mask_source", "mask_source")],
            ),
            (tissue, describe, same("model_file", prefix=_OUT)),
            (inputnode, measure, same("lesion_file")),
            (strip, measure, same("mask_file", prefix=_OUT)),
            (tissue, measure, same(*_MAPS, prefix=_OUT)),
            (describe, measure, same("contrasts")),
            (strip, outputnode, same(*_FROM_STRIP, prefix=_OUT)),
            (tissue, outputnode, same(*TISSUE_OUTPUTS, prefix=_OUT)),
            (describe, outputnode, same("contrasts")),
            (measure, outputnode, same("volumes_file", "quality_file")),
        ]
    )
    warnings = gather_warnings(workflow, [read, strip, tissue, describe, measure], "all_warnings")
    workflow.connect(warnings, "out", outputnode, "warnings")
    if report:
        page = Node(TissueReport(), name="report", n_procs=num_threads, mem_gb=0.6)
        workflow.connect(
            [
                (inputnode, page, [(("in_files", _first), "in_file"), *same("lesion_file")]),
                (strip, page, same("mask_file", "template_file", prefix=_OUT)),
                (tissue, page, same(*_MAPS, "labels_file", "model_file", prefix=_OUT)),
                (describe, page, same("steps")),
                (measure, page, same("quality_file")),
                (warnings, page, [("out", "warnings")]),
                (page, outputnode, [("out_file", "report_file")]),
            ]
        )
    return workflow


def _first(files: list[str] | str) -> str:
    return files if isinstance(files, str) else files[0]
