"""The first stage: read and check the scans, and bring them onto one grid."""

from pathlib import Path

from nipype.interfaces.base import File, InputMultiObject, traits

from ..api.inputs import read_scans
from ..pipeline.conform import conform
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _ReadChannelsInputSpec(StageInputSpec):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="scans of one head, in any format")


class _ReadChannelsOutputSpec(StageOutputSpec):
    out_files = traits.List(
        File(exists=True), desc="clean float32 copies on the first one's grid; 0 where one ends"
    )
    reference_file = File(exists=True, desc="the first of them")
    aligned = traits.Bool(desc="whether any had to be moved")


class ReadChannels(Stage):
    """Check each scan, and rigidly align the others to the first by mutual information."""

    input_spec = _ReadChannelsInputSpec
    output_spec = _ReadChannelsOutputSpec
    title = read_scans.title

    def _run(self, folder: Path) -> Outputs:
        return conform(read_scans(self.inputs.in_files))
