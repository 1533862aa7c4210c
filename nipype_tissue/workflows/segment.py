"""The whole pipeline: from a raw head to tissues, volumes and a report."""

from collections.abc import Mapping, Sequence
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..interfaces import AffinePriors, FuseTissues, MeasureHead, MeasureTissues, ReadChannels, TissueReport
from ..interfaces._description import DescribeRun
from ..io.atlases import read_atlas_folder
from ..io.names import PathName
from ..methods import Fusion, Method, get_method
from ..pipeline.fusion import fuses_tissues
from ..pipeline.measure_options import MeasureOptions
from ._measures import MEASURE_OUTPUTS, init_measures_wf
from ._nodes import gather_warnings, ports, same
from .atlases import FOR_FUSION, init_atlases_wf
from .stripping import init_strip_wf
from .tissues import TISSUE_OUTPUTS, init_tissue_wf

__all__ = ["init_segment_wf"]

_MASK = ("mask_file", "mask_source")
_MAPS = ("corrected_files", "bias_files", "fraction_files", "extra_files")
_RECORDS = ("transforms", "ranking_file", "volumes_file", "quality_file", "report_file", "contrasts")
_HEAD = ("measures_file", "measures")
_OUTPUTS = (*TISSUE_OUTPUTS, *_MASK, *_RECORDS, *_HEAD, *MEASURE_OUTPUTS, "provenance", "warnings")
_OUT, _IN = "outputnode.", "inputnode."


def init_segment_wf(
    *,
    method: str = "auto",
    parameters: Mapping[str, Any] | None = None,
    contrasts: Sequence[str] = (),
    skull_strip: str = "auto",
    atlases: PathName | None = None,
    with_priors: bool = False,
    report: bool = True,
    regions: bool = False,
    region_atlas: PathName | None = None,
    thickness: bool = False,
    output_spaces: str | Sequence[str] | None = None,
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
    atlases
        A folder of atlases, which is checked at once. Their masks strip a whole head. Their labels
        decide those of ``auto``, and are the prior of ``multi-atlas-map``.
    with_priors
        Take the tissue priors from the input ``prior_files``, and not from the template.
    report
        Make the HTML report.
    regions, region_atlas, thickness, output_spaces
        Further measures, as for :func:`nipype_tissue.segment`.

    Inputs
    ------
    in_files
        One or more scans of a head. Results lie on the first one's grid.
    mask_file
        Optional: a brain mask, which takes the place of the stripping.
    lesion_file
        Optional: voxels to keep out of the registration and the tissues.
    prior_files
        If ``with_priors``: GM, WM and CSF probabilities in the scan's space, on any one grid.

    Outputs
    -------
    labels_file, fraction_files, mixel_file, extra_files, corrected_files, bias_files, model_file
        As from :func:`init_tissue_wf`.
    mask_file, mask_source, transforms
        As from :func:`init_strip_wf`.
    volumes_file, quality_file, report_file
        A TSV of volumes, a JSON of quality figures, and the report.
    measures_file, measures
        A TSV of the intracranial volume, the ventricles, the lesions and the brain's share, and its rows.
    ranking_file
        With ``atlases``: as from :func:`init_atlases_wf`.
    region_files, region_name_files, regions_table_file, atlas_table_files
        With ``regions`` or ``region_atlas``: as from :class:`~nipype_tissue.interfaces.LabelRegions`.
    thickness_file, mean_thickness
        With ``thickness``: the map, and its mean in mm.
    to_template_file, from_template_file, space_corrected_files, space_mask_files, space_labels_files
        With ``output_spaces``: as from :class:`~nipype_tissue.interfaces.ResampleToTemplate`.
    space_fraction_files, space_modulated_files
        Likewise.
    contrasts, provenance
        Each channel's weighting, and the sidecars' entries: the method and the parameters that acted.
    warnings
        Every stage's doubts.
    """
    chosen = get_method(method, **(parameters or {}))
    folder = None if atlases is None else read_atlas_folder(atlases, "tissues")
    fused = fuses_tissues(chosen, folder, with_priors)
    inputnode, outputnode = ports(
        ["in_files", "mask_file", "lesion_file", *["prior_files"] * with_priors], _OUTPUTS
    )
    read = Node(ReadChannels(), name="read", n_procs=num_threads, mem_gb=0.5)
    strip = init_strip_wf(
        contrast=contrasts[0] if contrasts else "unknown",
        skull_strip=skull_strip,
        num_threads=num_threads,
    )
    tissue = init_tissue_wf(
        method=method,
        parameters=parameters,
        with_shares=fused and chosen.follow_atlases,
        num_threads=num_threads,
    )
    describe = Node(
        DescribeRun(contrasts=list(contrasts), fused=fused),
        name="describe",
        run_without_submitting=True,
    )
    measure = Node(MeasureTissues(), name="measure", n_procs=num_threads, mem_gb=0.8)
    whole = Node(MeasureHead(thickness=bool(thickness)), "measure_head", n_procs=num_threads, mem_gb=0.6)

    workflow = Workflow(name=name)
    stages, masker = [read, strip, tissue, describe, measure], strip
    if atlases is not None:
        masker = init_atlases_wf(
            atlases=atlases, purpose="tissues", parameters=_fusion_parameters(chosen), num_threads=num_threads
        )
        stages.insert(2, masker)
        workflow.connect(
            [
                (inputnode, masker, same("lesion_file", to=_IN)),
                (read, masker, [("reference_file", "inputnode.in_file")]),
                (strip, masker, same(*_MASK, prefix=_OUT, to=_IN)),
                (masker, describe, same("ranking_file", prefix=_OUT)),
                (masker, outputnode, same("ranking_file", prefix=_OUT)),
            ]
        )
    if fused:
        _fuse_tissues(workflow, masker, tissue, chosen, num_threads)
    if with_priors:
        workflow.connect([(inputnode, tissue, same("prior_files", to=_IN))])
    elif chosen.atlas != "fused":
        _take_template_priors(workflow, strip, tissue, chosen, num_threads)
    workflow.connect(
        [
            (inputnode, read, same("in_files")),
            (inputnode, strip, same("mask_file", "lesion_file", to=_IN)),
            (read, strip, [("reference_file", "inputnode.in_file")]),
            (inputnode, tissue, same("lesion_file", to=_IN)),
            (read, tissue, [("out_files", "inputnode.in_files")]),
            (masker, tissue, same("mask_file", prefix=_OUT, to=_IN)),
            (strip, tissue, [("outputnode.contrast", "inputnode.contrasts")]),
            (inputnode, describe, same("in_files")),
            (read, describe, same("aligned")),
            (strip, describe, [("outputnode.contrast", "measured_contrast")]),
            (masker, describe, same("mask_source", prefix=_OUT)),
            (tissue, describe, same("model_file", prefix=_OUT)),
            (inputnode, measure, same("lesion_file")),
            (masker, measure, same("mask_file", prefix=_OUT)),
            (strip, measure, same("alignment_file", prefix=_OUT)),
            (tissue, measure, same(*_MAPS, "wm_lesion_file", prefix=_OUT)),
            (tissue, measure, [("outputnode.alignment_file", "refined_alignment_file")]),
            (describe, measure, same("contrasts")),
            (read, whole, [("reference_file", "in_file")]),
            (strip, whole, same("alignment_file", prefix=_OUT)),
            (tissue, whole, same("corrected_files", "fraction_files", "wm_lesion_file", prefix=_OUT)),
            (tissue, whole, [("outputnode.alignment_file", "refined_alignment_file")]),
            (whole, outputnode, same(*_HEAD)),
            (strip, outputnode, same("transforms", prefix=_OUT)),
            (masker, outputnode, same(*_MASK, prefix=_OUT)),
            (tissue, outputnode, same(*TISSUE_OUTPUTS, prefix=_OUT)),
            (describe, outputnode, same("contrasts", "provenance")),
            (measure, outputnode, same("volumes_file", "quality_file")),
        ]
    )
    if measures := MeasureOptions(regions, region_atlas, thickness, output_spaces):
        further = init_measures_wf(measures, report=report, num_threads=num_threads)
        stages.append(further)
        workflow.connect(
            [
                (inputnode, further, same("lesion_file", to=_IN)),
                (strip, further, same("transforms", prefix=_OUT, to=_IN)),
                (masker, further, same("mask_file", prefix=_OUT, to=_IN)),
                (
                    tissue,
                    further,
                    same("fraction_files", "labels_file", "corrected_files", prefix=_OUT, to=_IN),
                ),
                (further, whole, same("mean_thickness", prefix=_OUT)),
                (further, outputnode, same(*MEASURE_OUTPUTS, prefix=_OUT)),
            ]
        )
    warnings = gather_warnings(workflow, stages, "all_warnings")
    workflow.connect(warnings, "out", outputnode, "warnings")
    if report:
        page = Node(TissueReport(), name="report", n_procs=num_threads, mem_gb=0.8)
        workflow.connect(
            [
                (inputnode, page, [(("in_files", _first), "in_file"), *same("lesion_file")]),
                (strip, page, same("template_file", prefix=_OUT)),
                (masker, page, same("mask_file", prefix=_OUT)),
                (tissue, page, same(*_MAPS, "labels_file", "wm_lesion_file", "model_file", prefix=_OUT)),
                (describe, page, same("steps", "provenance")),
                (measure, page, same("quality_file", "unexplained_file")),
                (whole, page, same("measures")),
                (warnings, page, [("out", "warnings")]),
                (page, outputnode, [("out_file", "report_file")]),
            ]
        )
        if measures:
            workflow.connect([(further, page, same("sections_file", prefix=_OUT))])
    return workflow


def _fusion_parameters(method: Method) -> dict[str, Any]:
    return {key: getattr(method, key) for key in Fusion().parameters}


def _fuse_tissues(workflow: Workflow, warp: Workflow, tissue: Workflow, method: Method, threads: int) -> None:
    fuse = Node(
        FuseTissues(parameters=_fusion_parameters(method)), "fuse_tissues", n_procs=threads, mem_gb=0.8
    )
    maps = ["share_files", "prior_files"] if method.atlas == "fused" else ["share_files"]
    workflow.connect([(warp, fuse, same(*FOR_FUSION, prefix=_OUT)), (fuse, tissue, same(*maps, to=_IN))])


def _take_template_priors(
    workflow: Workflow, strip: Workflow, tissue: Workflow, method: Method, threads: int
) -> None:
    if method.atlas != "affine-template":
        priors = "fitting_prior_files" if method.model == "anatomy" else "prior_files"
        workflow.connect(strip, _OUT + priors, tissue, _IN + "prior_files")
        workflow.connect([(strip, tissue, same("alignment_file", prefix=_OUT, to=_IN))])
        return
    affine = Node(AffinePriors(), name="affine_priors", n_procs=threads, mem_gb=0.3)
    workflow.connect(
        [
            (strip, affine, same("transforms", "prior_files", prefix=_OUT)),
            (affine, tissue, same("prior_files", to=_IN)),
        ]
    )


def _first(files: list[str] | str) -> str:
    return files if isinstance(files, str) else files[0]
