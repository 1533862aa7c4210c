"""The one registration to the template, which serves both the brain mask and the tissue priors."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..api._inputs import read_head
from ..io._conformed import read_conformed
from ..io.transforms import write_transform
from ..methods import CONTRASTS
from ..pipeline.template import register_template
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec

__all__ = ["RegisterTemplate"]


class _RegisterTemplateInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="a head or a stripped brain")
    contrast = traits.Enum(
        "unknown",
        *CONTRASTS,
        usedefault=True,
        desc="the scan's weighting; if unknown, that of its name, if any",
    )
    mask_file = File(exists=True, desc="a brain mask; with it, brain is registered to brain")
    lesion_file = File(exists=True, desc="voxels to keep out of the registration")
    extra_maps = traits.List(
        traits.Str, usedefault=True, desc="further images of the template to warp, by name, such as 2mm_T2w"
    )


class _RegisterTemplateOutputSpec(StageOutputSpec):
    transforms = traits.List(File(exists=True), desc="ITK files that bring the template onto the scan")
    alignment_file = File(
        exists=True, desc="the same transform, unrounded, for later stages; none if the match is doubtful"
    )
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
    title = register_template.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        head = read_head(read_conformed(inputs.in_file), inputs.mask_file, inputs.lesion_file)
        fit = register_template(head, inputs.contrast, inputs.extra_maps)
        transforms = [str(path) for path in write_transform(folder / "template", fit.transform)]
        return {**fit.outputs(), "transforms": transforms, "warnings": fit.warnings}
