"""White-matter lesions one by one, and the mask of tumours, infarcts and resections."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..api.inputs import read_head
from ..core.head.prior import HeadPrior
from ..core.tissues import WM
from ..core.volume import Array, Volume
from ..io.images.conformed import read_conformed
from ..io.images.maps import as_fractions, read_aligned
from ..io.transforms.alignments import read_alignment
from ..pipeline.abnormal import find_abnormal
from ..pipeline.lesions import fill_scan, list_lesions
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec
from ._notes import NotesOutputSpec, StageWithNotes
from .anatomy import given_head_prior


class _AnatomyInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="the first scan")
    head_prior_file = File(exists=True, mandatory=True, desc="from PredictAnatomy")


def _prior(inputs: Any, scan: Volume) -> HeadPrior:
    prior = given_head_prior(inputs, [scan])
    assert prior
    return prior


def _fraction(path: str, scan: Volume) -> Array:
    return as_fractions(path, read_aligned(path, scan))


class _FindAbnormalInputSpec(_AnatomyInputSpec):
    alignment_file = File(exists=True, mandatory=True, desc="the head's pose, from RegisterTemplate")
    mask_file = File(exists=True, desc="a brain mask that the user gave; nothing outside it is marked")


class _FindAbnormalOutputSpec(NotesOutputSpec):
    abnormal_file = File(exists=True, desc="the mask of tumours, infarcts and resections; it may be empty")


class FindAbnormal(StageWithNotes):
    """Outline what the network takes for a tumour, an infarct or a resection."""

    input_spec = _FindAbnormalInputSpec
    output_spec = _FindAbnormalOutputSpec
    title = find_abnormal.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        head = read_head(read_conformed(inputs.in_file), inputs.mask_file)
        return find_abnormal(head, _prior(inputs, head.scan), read_alignment(inputs.alignment_file))


class _MarkAbnormalInputSpec(StageInputSpec):
    abnormal_file = File(exists=True, mandatory=True, desc="from FindAbnormal")
    lesion_file = File(exists=True, desc="a drawn mask")


class _MarkAbnormalOutputSpec(StageOutputSpec):
    lesion_file = File(exists=True, desc="the drawn mask, or else the abnormal one")


class MarkAbnormal(Stage):
    """Take the abnormal mask as the lesion mask of a scan that has none."""

    input_spec = _MarkAbnormalInputSpec
    output_spec = _MarkAbnormalOutputSpec
    title = find_abnormal.title

    def _run(self, folder: Path) -> Outputs:
        return {"lesion_file": self.inputs.lesion_file or self.inputs.abnormal_file}


class _ListLesionsInputSpec(_AnatomyInputSpec):
    wm_lesion_file = File(exists=True, desc="the share of each voxel that is white-matter lesion")


class _ListLesionsOutputSpec(NotesOutputSpec):
    lesion_labels_file = File(exists=True, desc="each lesion's voxels have its number, the largest 1")
    lesion_table_file = File(exists=True, desc="TSV of each one's index, volume_ml, location, x, y and z")
    lesion_rows = traits.List(traits.Dict, desc="its rows")


class ListLesions(StageWithNotes):
    """Number the white-matter lesions, and give each its volume and its place."""

    input_spec = _ListLesionsInputSpec
    output_spec = _ListLesionsOutputSpec
    title = list_lesions.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        scan = read_conformed(inputs.in_file)
        lesions = _fraction(inputs.wm_lesion_file, scan) if inputs.wm_lesion_file else None
        return list_lesions(scan, lesions, _prior(inputs, scan))


class _FillLesionsInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="the scan to fill")
    corrected_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="the first is that scan without its bias field"
    )
    fraction_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="fractions of GM, WM and CSF"
    )
    wm_lesion_file = File(exists=True, mandatory=True, desc="the part of the WM fraction that is lesion")


class _FillLesionsOutputSpec(NotesOutputSpec):
    filled_file = File(exists=True, desc="the scan, with its lesions painted as normal white matter")


class FillLesions(StageWithNotes):
    """Paint a scan's white-matter lesions as the white matter around them, for other tools."""

    input_spec = _FillLesionsInputSpec
    output_spec = _FillLesionsOutputSpec
    title = fill_scan.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        scan = read_conformed(inputs.in_file)
        return fill_scan(
            scan,
            scan.with_data(read_aligned(inputs.corrected_files[0], scan)),
            scan.with_data(_fraction(inputs.fraction_files[WM], scan)),
            _fraction(inputs.wm_lesion_file, scan),
        )
