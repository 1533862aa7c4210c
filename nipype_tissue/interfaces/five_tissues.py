"""MRtrix's five-tissue-type image."""

from pathlib import Path

from nipype.interfaces.base import File

from ..io.images.maps import read_aligned, read_fractions
from ..pipeline.five_tissues import find_five_tissues
from ._base import Outputs, Stage, StageOutputSpec
from .measures import FractionsInputSpec, read_lesion_masks


class _FiveTissueTypesInputSpec(FractionsInputSpec):
    mask_file = File(exists=True, mandatory=True, desc="brain mask")
    deep_grey_file = File(exists=True, mandatory=True, desc="from LabelRegions")
    wm_lesion_file = File(exists=True, desc="the part of the WM fraction that is lesion")
    lesion_file = File(exists=True, desc="a mask of further lesions")
    abnormal_file = File(exists=True, desc="from FindAbnormal; likewise")


class _FiveTissueTypesOutputSpec(StageOutputSpec):
    five_tt_file = File(exists=True, desc="cortical GM, subcortical GM, WM, CSF and lesions, as five volumes")


class FiveTissueTypes(Stage):
    """Divide a scan's tissues as MRtrix's anatomically constrained tractography needs them."""

    input_spec = _FiveTissueTypesInputSpec
    output_spec = _FiveTissueTypesOutputSpec
    title = find_five_tissues.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        fractions = read_fractions(inputs.fraction_files)
        return find_five_tissues(
            fractions,
            read_aligned(inputs.mask_file, fractions) > 0,
            read_aligned(inputs.deep_grey_file, fractions),
            read_aligned(inputs.wm_lesion_file, fractions) if inputs.wm_lesion_file else None,
            *read_lesion_masks(inputs, fractions),
        )
