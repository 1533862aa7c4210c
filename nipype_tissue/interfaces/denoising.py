"""Non-local means inside the brain."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, traits

from ..core.denoising import denoise, estimate_noise
from ..io.images import write_image
from ._base import Stage, StageOutputSpec
from ._brain import BrainInputSpec, read_brain

__all__ = ["Denoise"]


class _DenoiseOutputSpec(StageOutputSpec):
    out_files = traits.List(File(exists=True), desc="each channel, denoised inside the mask")


class Denoise(Stage):
    """Measure each channel's noise and remove it, with no setting to choose."""

    input_spec = BrainInputSpec
    output_spec = _DenoiseOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        brain, out_files = read_brain(self.inputs), []
        for number, image in enumerate(brain.images.data, 1):
            clean = denoise(image, brain.mask, estimate_noise(image, brain.mask))
            out_files.append(str(write_image(folder / f"denoised_{number}.nii", clean, brain.like)))
        return {"out_files": out_files}
