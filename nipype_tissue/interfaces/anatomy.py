"""The head's anatomy, from the network."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..api.inputs import read_head
from ..core.head.prediction import predict_head
from ..core.head.prior import HeadPrior
from ..core.volume import Volume
from ..errors import InputError
from ..io.images.conformed import read_conformed
from ..io.results.priors import read_head_prior
from ..io.transforms.alignments import read_alignment
from ..methods import CONTRASTS
from ..pipeline.anatomy import predict_anatomy
from ._base import Outputs, Stage, StageInputSpec, StageOutputSpec


class _PredictAnatomyInputSpec(StageInputSpec):
    in_file = File(exists=True, mandatory=True, desc="a head or a stripped brain")
    in_files = InputMultiObject(
        File(exists=True), desc="all channels, from ReadChannels; each shows its lesions"
    )
    alignment_file = File(exists=True, mandatory=True, desc="the head's pose, from RegisterTemplate")
    lesion_file = File(exists=True, desc="voxels that say nothing of the contrast")
    contrast = traits.Enum(
        "unknown",
        *CONTRASTS,
        usedefault=True,
        desc="the scan's weighting; if unknown, that of its name, if any",
    )


class _PredictAnatomyOutputSpec(StageOutputSpec):
    head_prior_file = File(exists=True, desc="each voxel's share of the network's classes, for later stages")
    prior_files = traits.List(File(exists=True), desc="its GM, WM and CSF on a 2 mm grid over the brain")
    contrast = traits.Enum(*CONTRASTS, desc="the weighting that the scan's intensities show")


class PredictAnatomy(Stage):
    """Find the tissues, structures, lesions and cavity of a head on any contrast, with the network."""

    input_spec = _PredictAnatomyInputSpec
    output_spec = _PredictAnatomyOutputSpec
    title = predict_anatomy.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        head = read_head(read_conformed(inputs.in_file), lesion=inputs.lesion_file)
        channels = [read_conformed(path) for path in inputs.in_files or ()]
        for scan in channels:
            if not scan.grid.matches(head.scan.grid):
                raise InputError(
                    f"{scan.path} is not on the grid of {inputs.in_file}; use ReadChannels first"
                )
        return predict_anatomy(head, channels, read_alignment(inputs.alignment_file), inputs.contrast).files()


def head_prior_input() -> Any:
    return File(exists=True, desc="from PredictAnatomy; without it, the network is run here if it is needed")


def given_head_prior(inputs: Any, scans: Sequence[Volume]) -> HeadPrior | None:
    """That of ``head_prior_file``, or else a new one if there is an ``alignment_file``."""
    if inputs.head_prior_file:
        prior = read_head_prior(inputs.head_prior_file)
        if not prior.lies_along(scans[0].grid):
            raise InputError(f"{inputs.head_prior_file} is of another scan; run PredictAnatomy on this one")
        return prior
    alignment = getattr(inputs, "refined_alignment_file", None) or getattr(inputs, "alignment_file", None)
    return predict_head(scans, read_alignment(alignment).affine) if alignment else None
