"""A segmentation's files, as the stages that measure and show it take them."""

from nipype.interfaces.base import File, InputMultiObject, traits

from ..core.tissues import TISSUES
from ..errors import InputError
from ..io.images.maps import check_aligned, read_aligned
from ..io.images.scans import read_map, read_mask
from ..pipeline.quality import TissueImages
from ._base import StageInputSpec


class ResultsInputSpec(StageInputSpec):
    corrected_files = InputMultiObject(File(exists=True), mandatory=True, desc="bias-corrected channels")
    bias_files = InputMultiObject(
        File(exists=True), desc="each channel's bias field: corrected = input / bias"
    )
    mask_file = File(exists=True, mandatory=True, desc="brain mask")
    fraction_files = traits.List(
        File(exists=True), minlen=3, maxlen=3, mandatory=True, desc="fractions of GM, WM and CSF"
    )
    extra_files = traits.Dict(traits.Str, File(exists=True), desc="maps of further classes, by name")
    lesion_file = File(exists=True, desc="mask of voxels that count for no tissue")


def read_results(inputs: ResultsInputSpec) -> TissueImages:
    """Read every file, and check that they belong together."""
    first, *others = inputs.corrected_files
    fields, extras = inputs.bias_files or [], inputs.extra_files or {}
    if fields and len(fields) != 1 + len(others):
        raise InputError(f"{len(fields)} bias_files for {1 + len(others)} corrected_files; give one each")
    if taken := sorted(set(extras) & {*TISSUES, "lesion", "total"}):
        raise InputError(f"{extras[taken[0]]} cannot be the class {taken[0]!r}, which exists; rename it")
    like = read_map(first)
    check_aligned(like, like)
    paths = dict(zip(TISSUES, inputs.fraction_files, strict=True)) | dict(sorted(extras.items()))
    return TissueImages(
        mask=read_mask(inputs.mask_file, like),
        corrected=[like.data, *(read_aligned(path, like) for path in others)],
        bias=[read_aligned(path, like) for path in fields] or [None] * (1 + len(others)),
        maps={name: read_aligned(path, like) for name, path in paths.items()},
        lesion=read_mask(inputs.lesion_file, like, allow_empty=True).data if inputs.lesion_file else None,
    )
