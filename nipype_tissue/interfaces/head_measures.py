"""Measure the whole head: intracranial volume, ventricles, lesions and the brain's share."""

from pathlib import Path

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from .._deprecated import thickness_values
from ..io.images.conformed import read_conformed
from ..io.images.maps import as_fractions, read_aligned
from ..io.transforms.alignments import read_alignment
from ..pipeline.head import Head
from ..pipeline.head_measures import measure_head
from ..pipeline.notes import Notes
from ._base import Outputs, Stage, StageOutputSpec
from ._notes import TakesNotesInputSpec, read_notes
from .anatomy import given_head_prior, head_prior_input


class _MeasureHeadInputSpec(TakesNotesInputSpec):
    in_file = File(exists=True, mandatory=True, desc="the first scan")
    corrected_files = InputMultiObject(File(exists=True), desc="no longer used")
    mask_file = File(exists=True, desc="the brain mask; by default, all that has a fraction")
    fraction_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="fractions of GM, WM and CSF"
    )
    alignment_file = File(exists=True, desc="from RegisterTemplate; the cavity and the ventricles need it")
    head_prior_file = head_prior_input()
    refined_alignment_file = File(exists=True, desc="from SegmentTissues; it takes the other's place")
    wm_lesion_file = File(exists=True, desc="the share of each voxel that is white-matter lesion")
    thickness = traits.Bool(False, usedefault=True, desc="add a row for mean_thickness, if no notes_files do")
    mean_thickness = traits.Float(desc="from MeasureThickness, in mm")


class _MeasureHeadOutputSpec(StageOutputSpec):
    measures_file = File(exists=True, desc="TSV of each measure's name, value and unit")
    measures = traits.List(traits.Dict, desc="its rows; one without a value has a reason")
    intracranial_file = File(exists=True, desc="the space whose volume is tiv; it holds the brain mask")
    ventricles_file = File(exists=True, desc="the part of the CSF fraction that lies in the ventricles")


class MeasureHead(Stage):
    """Find the intracranial volume and the ventricles, and gather a study's measures in one table."""

    input_spec = _MeasureHeadInputSpec
    output_spec = _MeasureHeadOutputSpec
    title = measure_head.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        scan = read_conformed(inputs.in_file)
        alignment = inputs.refined_alignment_file or inputs.alignment_file
        fractions = np.stack([as_fractions(path, read_aligned(path, scan)) for path in inputs.fraction_files])
        return measure_head(
            Head(scan),
            read_aligned(inputs.mask_file, scan) > 0 if inputs.mask_file else fractions.sum(axis=0) > 0,
            fractions,
            read_alignment(alignment) if alignment else None,
            given_head_prior(inputs, [scan]),
            wm_lesions=read_aligned(inputs.wm_lesion_file, scan) if inputs.wm_lesion_file else None,
            notes=[*read_notes(inputs.notes_files or ()), Notes(thickness_values(inputs))],
        )
