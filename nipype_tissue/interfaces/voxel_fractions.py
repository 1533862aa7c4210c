"""Tissue fractions in the voxels of another image."""

from pathlib import Path

from nipype.interfaces.base import File, InputMultiObject, traits

from ..io.images.maps import read_aligned, read_fractions
from ..io.images.series import Series
from ..pipeline.voxel_fractions import average_fractions, read_placement
from ._base import Outputs, Stage, StageOutputSpec
from .measures import FractionsInputSpec

__all__ = ["AverageFractions"]


class _AverageFractionsInputSpec(FractionsInputSpec):
    like_file = File(exists=True, mandatory=True, desc="a PET, ASL, fMRI, diffusion or NIfTI-MRS image")
    transforms = InputMultiObject(
        File(exists=True), desc="ITK's files that resample the scan onto it; by default the headers place it"
    )
    inverse = traits.Bool(False, usedefault=True, desc="the transforms resample it onto the scan")
    align_file = File(exists=True, desc="a scan on the fractions' grid, to which it is first aligned rigidly")


class _AverageFractionsOutputSpec(StageOutputSpec):
    out_files = traits.List(File(exists=True), desc="the mean of GM, WM and CSF over each of its voxels")
    values = traits.Dict(traits.Str, traits.Float, desc="the same by tissue, if it has one voxel")
    transform_file = File(exists=True, desc="with align_file: the transform that was found, for transforms")


class AverageFractions(Stage):
    """Average tissue fractions over each voxel of another image, where ApplyTransforms samples a point."""

    input_spec = _AverageFractionsInputSpec
    output_spec = _AverageFractionsOutputSpec
    title = average_fractions.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        fractions, like = read_fractions(inputs.fraction_files), Series(inputs.like_file)
        scan = fractions.with_data(read_aligned(inputs.align_file, fractions)) if inputs.align_file else None
        placement = read_placement(inputs.transforms or [], like.grid, fractions.grid, inputs.inverse)
        return average_fractions(fractions, like, placement, scan)
