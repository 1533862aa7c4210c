"""A first guess at the tissues."""

from functools import partial
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..core._threads import side_by_side
from ..core.segmentation import initialise
from ..core.segmentation.initialisation import priors_fit
from ..io.images import write_image
from ._base import Stage, StageOutputSpec
from ._brain import PriorsInputSpec, read_brain, read_priors

__all__ = ["InitialiseTissues"]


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

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs, warnings = self.inputs, []
        brain, priors = side_by_side(partial(read_brain, inputs), partial(read_priors, inputs.prior_files))
        options = {
            "strategy": inputs.strategy,
            "contrasts": inputs.contrasts or ["T1w"],
            "flatten": inputs.flatten,
        }
        guess = partial(initialise, brain.images, brain.mask, **options)
        # Priors nearly always fit, so they are tried while they are tested.
        labels, fitting = side_by_side(
            partial(guess, priors=priors), lambda: not priors or priors_fit(brain.images, brain.mask, priors)
        )
        if not fitting:
            labels, priors = guess(), None
            warnings.append(
                "the tissue priors do not fit this scan, so they were left out; check the result by eye"
            )
        return {
            "labels_file": str(write_image(folder / "initial_dseg.nii", labels, brain.like)),
            "prior_files": [] if priors is None else list(inputs.prior_files),
            "warnings": warnings,
        }
