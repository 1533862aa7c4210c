"""The inputs that the classification stages share: channels, a mask and priors."""

from collections.abc import Sequence
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..api.inputs import read_head, read_stack, read_tissue_maps
from ..core.segmentation import Priors
from ..io.images.conformed import read_conformed
from ..io.images.scans import read_mask
from ..pipeline.brain import Brain, select_brain
from ..pipeline.priors import as_priors
from ._base import StageInputSpec


class BrainInputSpec(StageInputSpec):
    in_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="the channels, on one grid; 0 where one does not reach"
    )
    mask_file = File(exists=True, mandatory=True, desc="the voxels to classify")
    lesion_file = File(exists=True, desc="voxels to leave out")


class PriorsInputSpec(BrainInputSpec):
    prior_files = traits.List(
        File(exists=True), desc="GM, WM and CSF probabilities in the scan's space, on any one grid"
    )


def read_brain(inputs: Any) -> Brain:
    """The channels as a stack, and the mask less any lesion."""
    scans = [read_conformed(path) for path in inputs.in_files]
    lesion = read_head(scans[0], lesion=inputs.lesion_file).lesion
    return select_brain(scans, read_mask(inputs.mask_file, scans[0]).data, lesion)


def read_priors(tissue_files: Sequence[str], nuclei_files: Sequence[str] = ()) -> Priors | None:
    """None if there are no files."""
    if not tissue_files:
        return None
    return as_priors(read_tissue_maps(tissue_files), read_stack(nuclei_files) if nuclei_files else None)
