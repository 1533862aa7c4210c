"""Measure the whole head: intracranial volume, ventricles, lesions and the brain's share."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from ..io._alignments import read_alignment
from ..io._conformed import read_conformed
from ..io._maps import as_fractions, read_aligned
from ..pipeline.head import Head
from ..pipeline.head_measures import measure_head
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec

__all__ = ["MeasureHead"]


class _MeasureHeadInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="the first scan")
    corrected_files = InputMultiObject(File(exists=True), mandatory=True, desc="bias-corrected channels")
    fraction_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="fractions of GM, WM and CSF"
    )
    alignment_file = File(exists=True, desc="from RegisterTemplate; the cavity and the ventricles need it")
    refined_alignment_file = File(exists=True, desc="from SegmentTissues; it takes the other's place")
    wm_lesion_file = File(exists=True, desc="the share of each voxel that is white-matter lesion")
    thickness = traits.Bool(False, usedefault=True, desc="add a row for mean_thickness")
    mean_thickness = traits.Float(desc="from MeasureThickness, in mm")


class _MeasureHeadOutputSpec(StageOutputSpec):
    measures_file = File(exists=True, desc="TSV of each measure's name, value and unit")
    measures = traits.List(traits.Dict, desc="its rows; one without a value has a reason")


class MeasureHead(Stage):
    """Find the intracranial volume and the ventricles, and gather a study's measures in one table."""

    input_spec = _MeasureHeadInputSpec
    output_spec = _MeasureHeadOutputSpec
    title = measure_head.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        scan = read_conformed(inputs.in_file)
        alignment = inputs.refined_alignment_file or inputs.alignment_file
        return measure_head(
            scan.with_data(read_aligned(inputs.corrected_files[0], scan)),
            np.stack([as_fractions(path, read_aligned(path, scan)) for path in inputs.fraction_files]),
            read_alignment(alignment) if alignment else None,
            stripped=Head(scan).stripped,
            wm_lesions=read_aligned(inputs.wm_lesion_file, scan) if inputs.wm_lesion_file else None,
            thickness=inputs.thickness,
            mean_thickness=inputs.mean_thickness or None,
        )
