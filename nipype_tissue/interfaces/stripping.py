"""The brain mask."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..api._inputs import read_head, read_stack
from ..io._conformed import read_conformed
from ..io.images import read_map
from ..pipeline.strip import strip_skull
from ..pipeline.template import TemplateMaps
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec

__all__ = ["SkullStrip"]


class _SkullStripInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="a head or a stripped brain")
    prior_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="GM, WM and CSF, from RegisterTemplate"
    )
    template_mask_file = File(exists=True, mandatory=True, desc="the warped mask, from RegisterTemplate")
    csf_depth_file = File(exists=True, mandatory=True, desc="the warped depth of CSF, from RegisterTemplate")
    skull_strip = traits.Enum(
        "auto",
        "force",
        "skip",
        usedefault=True,
        desc="skip takes all but the background as brain; auto does so for a scan that is already stripped",
    )
    mask_file = File(exists=True, desc="a finished mask, which is only brought onto the scan's grid")
    lesion_file = File(exists=True, desc="voxels whose intensities say nothing of where the brain ends")


class _SkullStripOutputSpec(StageOutputSpec):
    mask_file = File(exists=True, desc="the brain and the CSF around it, on the scan's grid")
    mask_source = traits.Enum("template", "foreground", "given", desc="where the mask came from")


class SkullStrip(Stage):
    """Refine the registered template's brain mask on the image."""

    input_spec = _SkullStripInputSpec
    output_spec = _SkullStripOutputSpec
    title = strip_skull.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        head = read_head(read_conformed(inputs.in_file), inputs.mask_file, inputs.lesion_file)
        maps = (
            read_stack(inputs.prior_files),
            read_map(inputs.template_mask_file),
            read_map(inputs.csf_depth_file),
        )
        return strip_skull(head, TemplateMaps(*maps), inputs.skull_strip)
