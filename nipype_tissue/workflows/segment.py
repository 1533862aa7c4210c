"""The whole pipeline: from a raw head to tissues, volumes and a report."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..api.inputs import read_options, region_table
from ..interfaces import ReadChannels
from ..methods import get_method
from ..options import Options, split_options, takes_options
from ..pipeline.plan import PLAN, choose_steps
from ._nodes import ports, same
from ._wiring import Wiring, ports_of
from .atlases import init_atlases_wf


@takes_options
def init_segment_wf(
    *,
    method: str = "auto",
    parameters: Mapping[str, Any] | None = None,
    contrasts: Sequence[str] = (),
    with_priors: bool = False,
    lesion_mask: str | None = None,
    num_threads: int = 1,
    name: str = "segment_wf",
    **options: Any,
) -> Workflow:
    """Read, register, strip, classify, measure and report. Results stay in the work folder.

    :func:`init_derivatives_wf` writes them under their final names. Any atlases are checked at once.

    Parameters
    ----------
    method, parameters
        A name in :data:`nipype_tissue.methods.METHODS`, and changes to its parameters.
    contrasts
        T1w, T2w, PDw or FLAIR for each channel. By default they come from the names, or are measured.
    with_priors
        Take the tissue priors from the input ``prior_files``, and not from the template.
    lesion_mask
        ``"auto"`` takes the abnormal mask that is found as the ``lesion_file``, unless one is given.
    {options}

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
    mask_file, mask_source, transforms, alignment_file, head_prior_file
        As from :func:`init_strip_wf`.
    volumes_file, quality_file, report_file
        A TSV of volumes, a JSON of quality figures, and the report.
    measures_file, measures
        A TSV of the intracranial volume, the ventricles, the lesions and the brain's share, and its rows.
    intracranial_file, ventricles_file
        The space whose volume is ``tiv``, and the part of the CSF fraction that is ventricle.
    wm_lesion_file, lesion_labels_file, lesion_table_file, lesion_rows
        With the method ``auto``: the fraction of WM lesion, the numbered lesions, their TSV and its rows.
    abnormal_file
        Likewise: the mask of tumours, infarcts and resections.
    filled_file
        With ``fill_lesions``: the first scan, with its WM lesions painted as normal WM.
    ranking_file
        With ``atlases``: as from :func:`init_atlases_wf`.
    region_files, region_name_files, regions_table_file, atlas_table_files
        With ``regions`` or ``region_atlas``: as from :class:`~nipype_tissue.interfaces.LabelRegions`.
    region_lut_files
        Likewise.
    five_tt_file
        With ``five_tt``: the five-tissue-type image for MRtrix.
    thickness_file, mean_thickness
        With ``thickness``: the map, and its mean in mm.
    to_template_file, from_template_file, space_corrected_files, space_mask_files, space_labels_files
        With ``output_spaces``: as from :class:`~nipype_tissue.interfaces.ResampleToTemplate`.
    space_fraction_files, space_modulated_files
        Likewise.
    space_wm_lesion_files, space_abnormal_files, space_lesion_files
        Likewise.
    contrasts, provenance
        Each channel's weighting, and the sidecars' entries: the method and the parameters that acted.
    warnings
        Every stage's doubts.
    """
    if unknown := split_options(options)[1]:
        raise TypeError(f"init_segment_wf() got an unexpected keyword argument {next(iter(unknown))!r}")
    chosen = Options(
        method=get_method(method, **(parameters or {})),
        contrasts=contrasts,
        template_warp=True,
        lesion_mask=lesion_mask,
        **options,
    )
    chosen, _ = read_options(chosen, with_priors=with_priors)
    outputs = {
        port: f"{step.gives[-1]}.{port}" for step in PLAN if step.when(chosen) for port in step.exposed
    }
    inputnode, outputnode = ports(
        ["in_files", "mask_file", "lesion_file", *["prior_files"] * with_priors],
        [*dict.fromkeys(port for step in PLAN for port in step.exposed), "warnings"],
    )
    read = Node(ReadChannels(), name="read", n_procs=num_threads, mem_gb=0.5)
    given = {
        "channels": ports_of(read, "aligned", "warnings", in_files="out_files")
        | ports_of(inputnode, source_files="in_files", source_file=("in_files", _first)),
        "head": ports_of(read, in_file="reference_file") | ports_of(inputnode, "mask_file", "lesion_file"),
        "region_atlas": {
            "atlas_files": list(map(str, chosen.region_atlas)),
            "lookup_files": {
                str(atlas): str(table) for atlas in chosen.region_atlas if (table := region_table(atlas))
            },
        },
    }
    if with_priors:
        given["priors"] = ports_of(inputnode, "prior_files")
    wiring = Wiring(name, chosen, num_threads, given)
    wiring.workflow.connect([(inputnode, read, same("in_files"))])
    if chosen.atlases is not None:
        wiring.graphs["init_atlases_wf"] = partial(init_atlases_wf, atlases=chosen.atlases, purpose="tissues")
    wiring.add(choose_steps(chosen, given), in_parts=True)
    return wiring.expose(outputnode, outputs | {"report_file": "report.out_file"})


def _first(files: list[str] | str) -> str:
    return files if isinstance(files, str) else files[0]
