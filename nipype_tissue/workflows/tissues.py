"""From aligned channels and a mask to tissue labels and fractions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nipype.pipeline.engine import Workflow

from ..methods import get_method
from ..options import Options
from ..pipeline.plan import choose_steps
from ._nodes import ports
from ._wiring import Wiring, ports_of

_INPUTS = {
    "channels": ("in_files",),
    "head": ("lesion_file",),
    "mask": ("mask_file",),
    "priors": ("prior_files", "nuclei_files", "alignment_file", "head_prior_file"),
    "fused": ("share_files",),
}
_OUTPUTS = {
    "classes": ("model_file", "corrected_files", "bias_files", "alignment_file"),
    "tissues": ("labels_file", "fraction_files", "mixel_file", "wm_lesion_file", "extra_files"),
}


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
    prior_files
        Optional: GM, WM and CSF probabilities in the scan's space. ``nuclei_files`` are no longer used.
    head_prior_file, alignment_file
        Optional, from :func:`init_strip_wf`: with priors and either, ``auto`` takes the network's anatomy.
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
        The part of the WM fraction that is lesion, and the alignment as it was given.
    corrected_files, bias_files
        One per channel: corrected = input / bias.
    model_file
        JSON record of the fit.
    warnings
        Doubts about the result.
    """
    chosen = get_method(method, **(parameters or {}))
    if with_shares:
        chosen = replace(chosen, follow_atlases=True)
    options = Options(method=chosen, fused=with_shares)
    outputs = {port: f"{product}.{port}" for product, fields in _OUTPUTS.items() for port in fields}
    inputnode, outputnode = ports(
        [*(field for fields in _INPUTS.values() for field in fields), "contrasts"], [*outputs, "warnings"]
    )
    given = {product: ports_of(inputnode, *fields) for product, fields in _INPUTS.items()}
    given["anatomy"] = ports_of(inputnode, contrast="contrasts")
    wiring = Wiring(name, options, num_threads, given)
    wiring.add(step for step in choose_steps(options, given) if step.part == "tissue_wf")
    return wiring.expose(outputnode, outputs)
