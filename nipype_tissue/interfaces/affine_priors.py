"""Tissue priors from the template's affine registration alone."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..core.registration import Transform, resample
from ..core.tissues import TISSUES
from ..io.images import read_map, write_volume
from ..io.template import read_template_map
from ..io.transforms import read_transform
from ._base import Stage, StageInputSpec, StageOutputSpec

__all__ = ["AffinePriors"]


class _AffinePriorsInputSpec(StageInputSpec):
    transforms = InputMultiObject(File(exists=True), mandatory=True, desc="from RegisterTemplate")
    prior_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="from RegisterTemplate; only their grid is used"
    )


class _AffinePriorsOutputSpec(StageOutputSpec):
    prior_files = traits.List(File(exists=True), desc="the GM, WM and CSF probabilities on that grid")


class AffinePriors(Stage):
    """Bring the template's tissue probabilities onto a scan without the warp, as older methods do."""

    input_spec = _AffinePriorsInputSpec
    output_spec = _AffinePriorsOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        grid = read_map(self.inputs.prior_files[0]).grid
        maps = {tissue: read_template_map(f"2mm_{tissue.lower()}") for tissue in TISSUES}
        whole = read_transform(list(self.inputs.transforms), grid, maps["GM"].grid)
        affine = Transform(grid, whole.moving, whole.affine)
        return {
            "prior_files": [
                str(write_volume(folder / f"affine_{tissue}.nii", resample(prior, grid, affine)))
                for tissue, prior in maps.items()
            ]
        }
