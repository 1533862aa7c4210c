"""Tissue fractions and labels from a fitted model."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..core.numerics.threads import side_by_side
from ..errors import InputError
from ..io.images.scans import read_map
from ..io.results.fits import read_fit
from ..pipeline.fractions import find_fractions
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _PartialVolumeInputSpec(StageInputSpec):
    fit_file = File(exists=True, mandatory=True, desc="from SegmentTissues")
    reference_file = File(
        exists=True, mandatory=True, desc="an image on the scan's grid, whose geometry is copied"
    )


class _PartialVolumeOutputSpec(StageOutputSpec):
    fraction_files = traits.List(
        File(exists=True), desc="GM, WM and CSF fractions; posteriors if the method has no mixed classes"
    )
    labels_file = File(exists=True, desc="the tissue with the largest fraction: 1 GM, 2 WM, 3 CSF")
    mixel_file = File(
        exists=True, desc="1 CSF, 2 CSF/GM, 3 GM, 4 GM/WM, 5 WM, if the method has mixed classes"
    )
    wm_lesion_file = File(
        exists=True, desc="the part of the WM fraction that is lesion, if the method finds them"
    )
    extra_files = traits.Dict(traits.Str, File(exists=True), desc="the map of each further class, by name")


class PartialVolume(Stage):
    """Estimate how much of each voxel each tissue fills."""

    input_spec = _PartialVolumeInputSpec
    output_spec = _PartialVolumeOutputSpec
    title = find_fractions.title

    def _run(self, folder: Path) -> Outputs:
        like, fit = side_by_side(
            lambda: read_map(self.inputs.reference_file), lambda: read_fit(self.inputs.fit_file)
        )
        if not fit.lattice.grid.matches(like.grid):
            raise InputError(
                f"{like.path} is not on the grid of {self.inputs.fit_file}; give the fitted scan"
            )
        return find_fractions(fit, like)
