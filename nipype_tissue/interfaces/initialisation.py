"""A first guess at the tissues."""

from functools import partial
from pathlib import Path

from nipype.interfaces.base import File, InputMultiObject, traits

from ..core.numerics.threads import side_by_side
from ..io.results.contents import image_file
from ..pipeline.initialise import initialise_tissues
from ._base import Outputs, Stage, StageOutputSpec
from ._brain import PriorsInputSpec, read_brain, read_priors


class _InitialiseTissuesInputSpec(PriorsInputSpec):
    strategy = traits.Enum(
        "kmeans",
        "otsu",
        "priors",
        usedefault=True,
        desc="K-means, multi-level Otsu, or means from the priors",
    )
    contrasts = InputMultiObject(
        traits.Str, desc="each channel's weighting, which names the tissues if no priors do (default: T1w)"
    )
    flatten = traits.Bool(False, usedefault=True, desc="divide by a stiff bias field first")


class _InitialiseTissuesOutputSpec(StageOutputSpec):
    labels_file = File(exists=True, desc="1 GM, 2 WM, 3 CSF")
    prior_files = traits.List(File(exists=True), desc="the priors if they fit this scan, and otherwise none")


class InitialiseTissues(Stage):
    """Cluster the intensities, and name the clusters by the priors or the contrast."""

    input_spec = _InitialiseTissuesInputSpec
    output_spec = _InitialiseTissuesOutputSpec
    title = initialise_tissues.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        brain, priors = side_by_side(partial(read_brain, inputs), partial(read_priors, inputs.prior_files))
        guess = initialise_tissues(
            brain, None, priors, inputs.contrasts or ["T1w"], strategy=inputs.strategy, flatten=inputs.flatten
        )
        return {
            "labels_file": image_file("initial_dseg", guess.labels, brain.like),
            "prior_files": list(inputs.prior_files) if guess.priors else [],
            "warnings": guess.warnings,
        }
