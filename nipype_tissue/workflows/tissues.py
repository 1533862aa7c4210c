"""From aligned channels and a mask to tissue labels and fractions."""

from collections.abc import Mapping
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..interfaces import Denoise, FollowAtlases, InitialiseTissues, PartialVolume, SegmentTissues
from ..methods import get_method
from ._nodes import gather_warnings, ports, same

__all__ = ["init_tissue_wf"]

_BRAIN = ("mask_file", "lesion_file")
_FROM_FIT = ("model_file", "corrected_files", "bias_files", "alignment_file")
_TISSUE_MAPS = ("labels_file", "fraction_files", "mixel_file", "wm_lesion_file")
TISSUE_OUTPUTS = (*_FROM_FIT, *_TISSUE_MAPS, "extra_files")


def init_tissue_wf(
    *,
    method: str = "auto",
    parameters: Mapping[str, Any] | None = None,
    with_shares: bool = False,
    num_threads: int = 1,
    name: str = "tissue_wf",
) -> Workflow:
    """Denoise, initialise, run HMRF-EM and estimate partial volumes.

    Parameters
    ----------
    method
        A name in :data:`nipype_tissue.methods.METHODS`.
    parameters
        Changes to that method's parameters.
    with_shares
        Whether ``share_files`` will be given.

    Inputs
    ------
    in_files, mask_file
        The channels, on one grid, and the voxels to classify.
    contrasts
        Optional: each channel's weighting, which names the tissues if no priors do. Default: T1w.
    prior_files, nuclei_files
        Optional: GM, WM and CSF probabilities, and maps of the grey nuclei, in the scan's space.
    alignment_file
        Optional, from :func:`init_strip_wf`: with it and priors, ``auto`` fits its atlas of the whole head.
    lesion_file
        Optional: voxels to leave out.
    share_files
        From FuseTissues: the atlases' votes, which then decide the labels.

    Outputs
    -------
    labels_file, fraction_files
        1 GM, 2 WM, 3 CSF, and the three fractions in that order.
    mixel_file, extra_files
        The five-class labels, and maps of further classes by name, if the method has them.
    wm_lesion_file, alignment_file
        The part of the WM fraction that is lesion, and the alignment as the method has refined it.
    corrected_files, bias_files
        One per channel: corrected = input / bias.
    model_file
        JSON record of the fit.
    warnings
        Doubts about the result.
    """
    parameters = dict(parameters or {})
    chosen = get_method(method, **parameters)
    inputnode, outputnode = ports(
        ["in_files", *_BRAIN, "contrasts", "prior_files", "nuclei_files", "alignment_file", "share_files"],
        [*TISSUE_OUTPUTS, "warnings"],
    )
    first_guess = InitialiseTissues(strategy=chosen.initialisation, flatten=chosen.bias)
    initialise = Node(first_guess, name="initialise", n_procs=num_threads, mem_gb=0.6)
    classify = Node(
        SegmentTissues(method=method, parameters=parameters),
        name="classify",
        n_procs=num_threads,
        mem_gb=4.0 if "subvoxel" in chosen.model else 1.0,
    )
    fractions = Node(PartialVolume(), name="partial_volume", n_procs=num_threads, mem_gb=0.8)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, initialise, same(*_BRAIN, "contrasts", "prior_files")),
            (inputnode, classify, same("in_files", *_BRAIN, "nuclei_files", "alignment_file")),
            (initialise, classify, same("labels_file", "prior_files")),
            (initialise, fractions, [("labels_file", "reference_file")]),
            (classify, fractions, same("fit_file")),
            (classify, outputnode, same(*_FROM_FIT)),
            (fractions, outputnode, same("extra_files")),
        ]
    )
    last = fractions
    if with_shares:
        last = Node(FollowAtlases(), name="follow_atlases", n_procs=num_threads, mem_gb=0.9)
        workflow.connect([(inputnode, last, same("share_files")), (fractions, last, same(*_TISSUE_MAPS))])
    workflow.connect([(last, outputnode, same(*_TISSUE_MAPS))])
    if chosen.denoise:
        denoise = Node(Denoise(), name="denoise", n_procs=num_threads, mem_gb=0.7)
        workflow.connect(
            [
                (inputnode, denoise, same("in_files", *_BRAIN)),
                (denoise, initialise, [("out_files", "in_files")]),
                (denoise, classify, [("out_files", "denoised_files")]),
            ]
        )
    else:
        workflow.connect(inputnode, "in_files", initialise, "in_files")
    workflow.connect(
        gather_warnings(workflow, [initialise, classify], "tissue_warnings"), "out", outputnode, "warnings"
    )
    return workflow
