"""From a raw head to its brain mask and tissue priors."""

from collections.abc import Sequence

from nipype.pipeline.engine import Workflow

from ..options import Options
from ..pipeline.plan import choose_steps
from ._nodes import ports
from ._wiring import Wiring, ports_of

_OUTPUTS = {
    "template": ("quality",),
    "anatomy": ("head_prior_file", "contrast"),
    "mask": ("mask_file", "mask_source"),
    "warped": (
        "transforms",
        "alignment_file",
        "prior_files",
        "fitting_prior_files",
        "template_file",
        "extra_files",
    ),
}


def init_strip_wf(
    *,
    contrast: str = "unknown",
    skull_strip: str = "auto",
    extra_maps: Sequence[str] = (),
    num_threads: int = 1,
    name: str = "strip_wf",
) -> Workflow:
    """Find the head's pose, its anatomy and its brain mask, and warp the template's tissue priors to it.

    Parameters
    ----------
    contrast
        T1w, T2w, PDw, FLAIR or unknown. It is checked against the image.
    skull_strip
        ``auto`` strips unless the scan is stripped already; ``force`` always, and ``skip`` never.
    extra_maps
        Names of further images of the template to warp.

    Inputs
    ------
    in_file
        A head or a stripped brain.
    mask_file
        Optional: a finished mask, which takes the place of the stripping.
    lesion_file
        Optional: voxels to keep out of the registration.

    Outputs
    -------
    mask_file, mask_source
        The mask on the scan's grid, and its origin: ``template``, ``foreground`` or ``given``.
    head_prior_file
        The network's anatomy, for :func:`init_tissue_wf`.
    prior_files, template_file, extra_files
        The template's GM, WM and CSF, its T1w, and the extra maps, on a 2 mm grid over the brain.
    fitting_prior_files
        The same priors, or none if too little of the brain is in view.
    transforms, alignment_file, quality
        The ITK files that bring the template onto the scan, the same for later stages, and how well it fits.
    contrast
        The contrast that was measured.
    warnings
        Doubts about the input and the result.
    """
    sources = ("in_file", "mask_file", "lesion_file")
    outputs = {port: f"{product}.{port}" for product, fields in _OUTPUTS.items() for port in fields}
    inputnode, outputnode = ports(sources, [*outputs, "warnings"])
    options = Options(
        contrasts=[contrast], skull_strip=skull_strip, extra_maps=extra_maps, template_warp=True
    )
    wiring = Wiring(name, options, num_threads, {"head": ports_of(inputnode, *sources)})
    wiring.add(choose_steps(options, ["head"], ["warped"]))
    return wiring.expose(outputnode, outputs)
