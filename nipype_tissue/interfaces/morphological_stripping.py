"""A brain mask with no template."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..io.images.conformed import read_conformed
from ..methods import CONTRASTS
from ..pipeline.head import Head
from ..pipeline.strip import strip_by_morphology
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _MorphologicalStripInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="an upright head")
    contrast = traits.Enum(
        "unknown",
        *CONTRASTS,
        usedefault=True,
        desc="the weighting; if unknown, from the name or the histogram",
    )
    force = traits.Bool(False, usedefault=True, desc="strip even a scan that is stripped already")


class _MorphologicalStripOutputSpec(StageOutputSpec):
    mask_file = File(exists=True, desc="the brain and the CSF around it, on the scan's grid")


class MorphologicalStrip(Stage):
    """Skull stripping by EM and mathematical morphology (Dugas-Phocion et al. 2004)."""

    input_spec = _MorphologicalStripInputSpec
    output_spec = _MorphologicalStripOutputSpec
    title = strip_by_morphology.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        return strip_by_morphology(Head(read_conformed(inputs.in_file)), inputs.contrast, inputs.force)
