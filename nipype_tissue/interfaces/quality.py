"""Measure a segmentation: volumes, image quality, and whether both are plausible."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..errors import InputError
from ..pipeline.quality import measure_tissues
from ._base import Outputs, Stage, StageOutputSpec
from ._results import ResultsInputSpec, read_results

__all__ = ["MeasureTissues"]


class _MeasureTissuesInputSpec(ResultsInputSpec):
    contrasts = traits.List(traits.Str, ["T1w"], usedefault=True, desc="a name for each channel")


class _MeasureTissuesOutputSpec(StageOutputSpec):
    volumes_file = File(exists=True, desc="TSV of each class's volume in mL and its share of the total")
    quality_file = File(exists=True, desc="JSON of the volumes, and each channel's SNR, CNR, CJV and bias")


class MeasureTissues(Stage):
    """Sum tissue fractions to volumes, rate the image, and warn of what is implausible for an adult."""

    input_spec = _MeasureTissuesInputSpec
    output_spec = _MeasureTissuesOutputSpec
    title = measure_tissues.title

    def _run(self, folder: Path) -> Outputs:
        contrasts, count = self.inputs.contrasts, len(self.inputs.corrected_files)
        if len(contrasts) != count:
            raise InputError(f"{len(contrasts)} contrasts for {count} corrected_files; give one each")
        return measure_tissues(read_results(self.inputs), contrasts)
