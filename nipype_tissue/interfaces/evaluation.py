"""Score labels or fractions against a reference."""

from pathlib import Path

from nipype.interfaces.base import File, InputMultiObject, traits

from ..api.evaluation import score_files
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _EvaluateInputSpec(StageInputSpec):
    reference_files = InputMultiObject(
        File(exists=True), mandatory=True, desc="a label image, or fraction maps (3-D files or a 4-D one)"
    )
    result_files = InputMultiObject(
        File(exists=True),
        mandatory=True,
        desc="what is scored: the same kind, in the same order, on that grid",
    )
    mask_file = File(exists=True, desc="count only the voxels in this mask")
    labelled_only = traits.Bool(
        False, usedefault=True, desc="count only the voxels that the reference labels"
    )
    five_class = traits.Bool(
        desc="labels are 1 CSF, 2 CSF/GM, 3 GM, 4 GM/WM, 5 WM: add PerGood and its kin "
        "(default: if either name has desc-mixel)"
    )
    distances = traits.Bool(True, usedefault=True, desc="measure surface distances")
    image_file = File(exists=True, desc="the scan, to compare each label's histogram with the reference's")
    names_file = File(exists=True, desc="a dseg.tsv, with the columns index and name")


class _EvaluateOutputSpec(StageOutputSpec):
    out_file = File(exists=True, desc="the scores, as JSON")
    table_file = File(exists=True, desc="one row per label or map, as TSV")
    scores = traits.Dict(traits.Str, desc="the content of out_file")


class Evaluate(Stage):
    """Overlap, surface distances, volumes and confusion of labels; RMSE and volumes of fractions.

    One pair of 3-D images of whole numbers is taken as labels, and anything else as fractions.
    """

    input_spec = _EvaluateInputSpec
    output_spec = _EvaluateOutputSpec
    title = "Scoring"

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        return score_files(
            inputs.reference_files,
            inputs.result_files,
            mask=inputs.mask_file,
            labelled_only=inputs.labelled_only,
            five_class=inputs.five_class if isinstance(inputs.five_class, bool) else None,
            distances=inputs.distances,
            image=inputs.image_file,
            names=inputs.names_file,
        )
