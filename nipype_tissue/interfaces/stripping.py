"""The brain mask."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, isdefined, traits

from ..core.stripping import foreground, is_stripped, refine_mask
from ..core.volume import Array
from ..errors import InputError
from ..io.images import Scan, read_map, read_mask, read_scan, write_image
from ._base import Stage, StageInputSpec, StageOutputSpec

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

    def _run(self, folder: Path) -> dict[str, Any]:
        scan = read_scan(self.inputs.in_file)
        mode, warnings = self.inputs.skull_strip, []
        if isdefined(self.inputs.mask_file):
            given = read_mask(self.inputs.mask_file, scan)
            source, mask, warnings = "given", given.data, given.warnings
        elif mode != "force" and ((stripped := is_stripped(scan)) or mode == "skip"):
            source, mask = "foreground", foreground(scan)
            if not stripped:
                warnings.append(f"skull stripping was skipped, but {scan.path.name} looks like a whole head")
        else:
            source, mask = "template", self._refine(scan)
        if not mask.any():
            raise InputError(f"no brain was found in {scan.path}; check the scan, or give a mask")
        out_file = write_image(folder / "brain_mask.nii", mask, scan)
        return {"mask_file": str(out_file), "mask_source": source, "warnings": warnings}

    def _refine(self, scan: Scan) -> Array:
        brain = read_map(self.inputs.template_mask_file)
        priors = brain.with_data(np.stack([read_map(path).data for path in self.inputs.prior_files]))
        lesion = None
        if isdefined(self.inputs.lesion_file):
            lesion = read_mask(self.inputs.lesion_file, scan, allow_empty=True)
        return refine_mask(scan, priors, brain, read_map(self.inputs.csf_depth_file), lesion=lesion).data
