"""From a raw head to its brain mask and tissue priors."""

from collections.abc import Sequence

from nipype.pipeline.engine import Node, Workflow

from ..interfaces import RegisterTemplate, SkullStrip
from ._nodes import gather_warnings, ports, same

__all__ = ["init_strip_wf"]

_FROM_TEMPLATE = (
    "transforms",
    "alignment_file",
    "prior_files",
    "fitting_prior_files",
    "template_file",
    "extra_files",
    "contrast",
    "quality",
)


def init_strip_wf(
    *,
    contrast: str = "unknown",
    skull_strip: str = "auto",
    extra_maps: Sequence[str] = (),
    num_threads: int = 1,
    name: str = "strip_wf",
) -> Workflow:
    """Register the template once, and take from it the brain mask and the tissue priors.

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
    prior_files, template_file, extra_files
        The template's GM, WM and CSF, its T1w, and the extra maps, on a 2 mm grid over the brain.
    fitting_prior_files
        The same priors, or none if the registration failed.
    transforms, alignment_file, quality
        The ITK files that bring the template onto the scan, the same for later stages, and how well it fits.
    contrast
        The contrast that was measured.
    warnings
        Doubts about the input and the result.
    """
    sources = ("in_file", "mask_file", "lesion_file")
    inputnode, outputnode = ports(sources, ["mask_file", "mask_source", *_FROM_TEMPLATE, "warnings"])
    template = Node(
        RegisterTemplate(contrast=contrast, extra_maps=list(extra_maps)),
        name="register_template",
        n_procs=num_threads,
        mem_gb=0.7,
    )
    strip = Node(SkullStrip(skull_strip=skull_strip), name="skull_strip", n_procs=num_threads, mem_gb=0.6)

    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, template, same(*sources)),
            (inputnode, strip, same(*sources)),
            (template, strip, same("prior_files", "template_mask_file", "csf_depth_file")),
            (template, outputnode, same(*_FROM_TEMPLATE)),
            (strip, outputnode, same("mask_file", "mask_source")),
        ]
    )
    workflow.connect(
        gather_warnings(workflow, [template, strip], "strip_warnings"), "out", outputnode, "warnings"
    )
    return workflow
