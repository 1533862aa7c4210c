"""The brain mask."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..api.inputs import read_head
from ..core.head.prediction import predict_head
from ..core.stripping.refine import pose_of
from ..errors import InputError
from ..io.images.conformed import read_conformed
from ..io.images.scans import read_map
from ..pipeline.strip import strip_skull
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec
from .anatomy import given_head_prior, head_prior_input


class _SkullStripInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="a head or a stripped brain")
    head_prior_file = head_prior_input()
    template_mask_file = File(exists=True, desc="from RegisterTemplate; the pose, if there is no head prior")
    prior_files = traits.List(File(exists=True), minlen=3, maxlen=3, desc="no longer used")
    csf_depth_file = File(exists=True, desc="no longer used")
    skull_strip = traits.Enum(
        "auto",
        "force",
        "skip",
        usedefault=True,
        desc="skip takes all but the background as brain; auto does so for a scan that is already stripped",
    )
    mask_file = File(exists=True, desc="a finished mask, which is only brought onto the scan's grid")
    lesion_file = File(exists=True, desc="voxels that are taken in where they lie at the brain's edge")


class _SkullStripOutputSpec(StageOutputSpec):
    mask_file = File(exists=True, desc="the brain and the CSF around it, on the scan's grid")
    mask_source = traits.Enum("template", "foreground", "given", desc="where the mask came from")


class SkullStrip(Stage):
    """Find the brain and the CSF around it, from the network's anatomy."""

    input_spec = _SkullStripInputSpec
    output_spec = _SkullStripOutputSpec
    title = strip_skull.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        head = read_head(read_conformed(inputs.in_file), inputs.mask_file, inputs.lesion_file)
        prior = given_head_prior(inputs, [head.scan])
        if prior is None:
            if not inputs.template_mask_file:
                raise InputError(
                    "SkullStrip has no anatomy to go by; give it the head_prior_file of PredictAnatomy"
                )
            prior = predict_head([head.scan], pose_of(read_map(inputs.template_mask_file)))
        return strip_skull(head, prior, inputs.skull_strip)
