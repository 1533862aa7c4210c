"""Tissue priors from the template's affine registration alone."""

from pathlib import Path

from nipype.interfaces.base import File, InputMultiObject, traits

from ..io.images.scans import read_map
from ..io.results.contents import tissue_files
from ..io.transforms.itk import read_transform
from ..pipeline.priors import affine_priors
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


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
    title = "Placing the tissue priors"

    def _run(self, folder: Path) -> Outputs:
        grid = read_map(self.inputs.prior_files[0]).grid
        maps = affine_priors(grid, read_transform(list(self.inputs.transforms), grid, grid).affine)
        return {"prior_files": tissue_files("affine", maps.tissues)}
