"""Measure a segmentation: volumes, image quality, and whether both are plausible."""

from pathlib import Path

from nipype.interfaces.base import File, traits

from ..errors import InputError
from ..io.images.maps import read_aligned
from ..io.transforms.alignments import read_alignment
from ..pipeline.quality import measure_tissues
from ._base import Outputs, Stage, StageOutputSpec
from ._results import ResultsInputSpec, read_results
from .anatomy import given_head_prior, head_prior_input


class _MeasureTissuesInputSpec(ResultsInputSpec):
    contrasts = traits.List(traits.Str, ["T1w"], usedefault=True, desc="a name for each channel")
    alignment_file = File(
        exists=True, desc="from RegisterTemplate; with it, the scan is held against the anatomy"
    )
    head_prior_file = head_prior_input()
    refined_alignment_file = File(exists=True, desc="from SegmentTissues; it takes the other's place")
    wm_lesion_file = File(exists=True, desc="the share of each voxel that is white-matter lesion")


class _MeasureTissuesOutputSpec(StageOutputSpec):
    volumes_file = File(exists=True, desc="TSV of each class's volume in mL and its share of the total")
    quality_file = File(
        exists=True, desc="JSON of the volumes, the fit, and each channel's SNR, CNR, CJV and bias"
    )
    unexplained_file = File(
        exists=True, desc="a region that looks like a tumour or an infarct, if any, on a grid of 2 mm"
    )


class MeasureTissues(Stage):
    """Sum tissue fractions to volumes, rate the image, and warn of what is implausible for an adult."""

    input_spec = _MeasureTissuesInputSpec
    output_spec = _MeasureTissuesOutputSpec
    title = measure_tissues.title

    def _run(self, folder: Path) -> Outputs:
        contrasts, count = self.inputs.contrasts, len(self.inputs.corrected_files)
        if len(contrasts) != count:
            raise InputError(f"{len(contrasts)} contrasts for {count} corrected_files; give one each")
        inputs, results = self.inputs, read_results(self.inputs)
        alignment = inputs.refined_alignment_file or inputs.alignment_file
        return measure_tissues(
            results,
            contrasts,
            read_alignment(alignment) if alignment else None,
            given_head_prior(inputs, [results.mask.with_data(image) for image in results.corrected]),
            read_aligned(inputs.wm_lesion_file, results.mask) if inputs.wm_lesion_file else None,
        )
