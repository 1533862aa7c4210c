"""Non-local means inside the brain."""

from dataclasses import replace
from pathlib import Path

from nipype.interfaces.base import File, traits

from ..io.images.conformed import conformed_file
from ..pipeline.denoise import denoise_brain
from ._base import Outputs, Stage, StageOutputSpec
from ._brain import BrainInputSpec, read_brain


class _DenoiseOutputSpec(StageOutputSpec):
    out_files = traits.List(File(exists=True), desc="each channel, denoised inside the mask")


class Denoise(Stage):
    """Measure each channel's noise and remove it, with no setting to choose."""

    input_spec = BrainInputSpec
    output_spec = _DenoiseOutputSpec
    title = denoise_brain.title

    def _run(self, folder: Path) -> Outputs:
        brain = read_brain(self.inputs)
        scans = [
            replace(brain.like, data=image, path=Path(f"denoised_{number}.nii"))
            for number, image in enumerate(denoise_brain(brain).data, 1)
        ]
        return {"out_files": [conformed_file(".", scan) for scan in scans]}
