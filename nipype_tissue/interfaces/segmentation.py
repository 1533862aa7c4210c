"""HMRF-EM with the bias field inside the loop."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from ..core._threads import side_by_side
from ..core.denoising import estimate_noise
from ..core.segmentation import Estimate, Priors, fit_tissues
from ..core.segmentation._summary import histogram_fit
from ..core.tissues import TISSUES
from ..core.volume import Volume
from ..errors import InputError
from ..io._fits import write_fit
from ..io.images import read_labels, write_image
from ..io.tables import write_json
from ..methods import METHODS, Method, get_method
from ._base import Stage, StageOutputSpec
from ._brain import Brain, PriorsInputSpec, read_brain, read_priors, read_stack

__all__ = ["SegmentTissues"]


class _SegmentTissuesInputSpec(PriorsInputSpec):
    labels_file = File(exists=True, mandatory=True, desc="the first guess, from InitialiseTissues")
    denoised_files = traits.List(File(exists=True), desc="from Denoise; classified in place of in_files")
    nuclei_files = traits.List(
        File(exists=True), desc="maps of the grey nuclei in the scan's space, on one grid"
    )
    method = traits.Enum(*METHODS, usedefault=True, desc="a row of nipype_tissue.methods.METHODS")
    parameters = traits.Dict(traits.Str, usedefault=True, desc="changes to the method's parameters, by name")


class _SegmentTissuesOutputSpec(StageOutputSpec):
    fit_file = File(exists=True, desc="the model and each voxel's posteriors, for PartialVolume")
    model_file = File(exists=True, desc="JSON record of the method, its parameters and its fit")
    corrected_files = traits.List(File(exists=True), desc="each of in_files divided by its bias field")
    bias_files = traits.List(
        File(exists=True), desc="each channel's field; ones if the method estimates none"
    )


class SegmentTissues(Stage):
    """Fit a method's tissue model to the channels, and classify each voxel of the mask."""

    input_spec = _SegmentTissuesInputSpec
    output_spec = _SegmentTissuesOutputSpec

    def _run(self, folder: Path) -> dict[str, Any]:
        inputs = self.inputs
        method = get_method(inputs.method, **inputs.parameters)
        measured, given = side_by_side(self._read_channels, lambda: self._read_earlier_results(method))
        (brain, noise), (labels, denoised, priors) = measured, given
        images = denoised or brain.images
        for volume, path in (labels, inputs.labels_file), (images, inputs.denoised_files):
            if not volume.grid.matches(brain.like.grid):
                raise InputError(f"{path} is not on the grid of {brain.like.path.name}; give this scan's own")
        estimate = fit_tissues(images, brain.mask, labels.data, method, noise=noise, priors=priors)
        record = _record(method, estimate, noise, has_priors=priors is not None)
        bias_outputs, fit_file = side_by_side(
            lambda: _write_bias(folder, brain, estimate), lambda: write_fit(folder / "fit.npz", estimate.fit)
        )
        return {
            "fit_file": str(fit_file),
            "model_file": str(write_json(folder / "model.json", record)),
            **bias_outputs,
            "warnings": estimate.warnings,
        }

    def _read_channels(self) -> tuple[Brain, list[float]]:
        brain = read_brain(self.inputs)
        return brain, [estimate_noise(image, brain.mask) for image in brain.images.data]

    def _read_earlier_results(self, method: Method) -> tuple[Volume, Volume | None, Priors | None]:
        inputs = self.inputs
        return (
            read_labels(inputs.labels_file),
            read_stack(inputs.denoised_files) if inputs.denoised_files else None,
            None if method.atlas == "none" else read_priors(inputs.prior_files, inputs.nuclei_files),
        )


def _write_bias(folder: Path, brain: Brain, estimate: Estimate) -> dict[str, list[str]]:
    corrected_files, bias_files = [], []
    for number, (image, field) in enumerate(zip(brain.images.data, estimate.fields, strict=True), 1):
        bias = field.over_grid()
        bias_files.append(str(write_image(folder / f"bias_{number}.nii", bias, brain.like)))
        corrected = np.divide(image, bias, out=bias)
        corrected_files.append(str(write_image(folder / f"corrected_{number}.nii", corrected, brain.like)))
    return {"corrected_files": corrected_files, "bias_files": bias_files}


def _record(method: Method, estimate: Estimate, noise: list[float], *, has_priors: bool) -> dict[str, Any]:
    fit = estimate.fit
    mixed = any(len(voxel_class.tissues) > 1 for voxel_class in fit.classes)
    steps = [
        (method.denoise, "Noise was removed by non-local means", ["buades2005"]),
        (True, method.prose, method.citations),
        (has_priors, "The classification was guided by tissue priors", []),
        (method.bias, "A smooth multiplicative bias field was estimated along with the tissues", []),
        (
            True,
            f"Volumes are sums of {'partial-volume fractions' if mixed else 'posterior probabilities'}",
            [],
        ),
    ]
    return {
        "method": method.name,
        "probseg": "fractions" if mixed else "posteriors",
        "parameters": method.parameters,
        "converged": estimate.converged,
        "iterations": estimate.iterations,
        "noise": noise,
        "means": dict(zip(TISSUES, fit.means.tolist(), strict=True)),
        "covariances": dict(zip(TISSUES, fit.covariances.tolist(), strict=True)),
        "estimates": estimate.model.estimates(),
        "histogram": histogram_fit(estimate),
        "steps": [{"text": f"{text}.", "cite": list(cite)} for ran, text, cite in steps if ran],
    }
