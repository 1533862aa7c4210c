"""The registration to the template: the head's pose, and a warp."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..api.inputs import read_head
from ..io.images.conformed import read_conformed
from ..io.transforms.alignments import read_alignment
from ..io.transforms.itk import write_transform
from ..methods import CONTRASTS
from ..pipeline.strip import strip_skull
from ..pipeline.template import register_template, warp_to_brain
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _RegisterTemplateInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="a head or a stripped brain")
    contrast = traits.Enum(
        "unknown",
        *CONTRASTS,
        usedefault=True,
        desc="the scan's weighting; if unknown, that of its name, if any",
    )
    mask_file = File(exists=True, desc="a brain mask; with it, brain is registered to brain")
    lesion_file = File(exists=True, desc="voxels to keep out of the registration, if it warps")
    warp = traits.Bool(
        True, usedefault=True, desc="go on from the affine, which is all that the network needs"
    )
    alignment_file = File(exists=True, requires=["mask_file"], desc="an earlier run's affine, to warp from")
    extra_maps = traits.List(
        traits.Str, usedefault=True, desc="further images of the template to warp, by name, such as 2mm_T2w"
    )


class _RegisterTemplateOutputSpec(StageOutputSpec):
    transforms = traits.List(File(exists=True), desc="ITK files that bring the template onto the scan")
    alignment_file = File(exists=True, desc="the same transform, unrounded, for later stages")
    prior_files = traits.List(
        File(exists=True), desc="the GM, WM and CSF probabilities on a 2 mm grid over the brain"
    )
    fitting_prior_files = traits.List(File(exists=True), desc="the same, or none if the registration failed")
    template_file = File(exists=True, desc="the template's T1w on that grid")
    template_mask_file = File(exists=True, desc="the template's brain mask on that grid, from 0 to 1")
    csf_depth_file = File(exists=True, desc="the usual mm of CSF over the nearest cortex, on that grid")
    extra_files = traits.List(File(exists=True), desc="the extra maps on that grid")
    contrast = traits.Enum(*CONTRASTS, desc="the weighting that the scan's intensities show")
    quality = traits.Float(desc="local correlation of scan and template in the brain, at most 1")


class RegisterTemplate(Stage):
    """Register the ICBM 2009c template to a scan, and measure the scan's contrast.

    The warped maps lie in the scan's space, on a grid that covers the brain and 20 mm around it.
    """

    input_spec = _RegisterTemplateInputSpec
    output_spec = _RegisterTemplateOutputSpec

    @property
    def title(self) -> str:  # type: ignore[override]
        return (warp_to_brain if self.inputs.warp else register_template).title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        head = read_head(read_conformed(inputs.in_file), inputs.mask_file, inputs.lesion_file)
        if inputs.alignment_file and head.mask:
            pose, mask = read_alignment(inputs.alignment_file), strip_skull(head, None)
            fit = warp_to_brain(head, pose, mask, inputs.contrast, inputs.extra_maps)
        else:
            fit = register_template(head, inputs.contrast, inputs.extra_maps, inputs.warp)
        transforms = [str(path) for path in write_transform(folder / "template", fit.transform)]
        return {**fit.files(), "transforms": transforms}
