"""A brain mask with no template."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from ..core.stripping import foreground, is_stripped
from ..core.stripping._morphological import morphological_mask
from ..errors import InputError
from ..io.images import read_scan, write_image
from ..io.names import name_contrast
from ..methods import CONTRASTS
from ._base import Stage, StageInputSpec, StageOutputSpec

__all__ = ["MorphologicalStrip"]

_PLAUSIBLE_ML = (800, 2300)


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

    def _run(self, folder: Path) -> dict[str, Any]:
        scan = read_scan(self.inputs.in_file)
        contrast = name_contrast(scan.path) if self.inputs.contrast == "unknown" else self.inputs.contrast
        if not self.inputs.force and is_stripped(scan):
            mask = foreground(scan)
        else:
            mask = morphological_mask(scan, contrast).data
        volume = mask.sum() * scan.grid.voxel_ml
        if not volume:
            raise InputError(f"no brain was found in {scan.path}; check the scan, or strip with the template")
        warnings = list(scan.warnings)
        if not _PLAUSIBLE_ML[0] < volume < _PLAUSIBLE_ML[1]:
            warnings.append(
                f"the mask of {scan.path.name} holds {volume:.0f} mL, unlike an adult's; check it by eye"
            )
        return {"mask_file": str(write_image(folder / "brain_mask.nii", mask, scan)), "warnings": warnings}
