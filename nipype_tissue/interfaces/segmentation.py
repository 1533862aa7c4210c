"""HMRF-EM with the bias field inside the loop."""

from dataclasses import replace
from pathlib import Path

from nipype.interfaces.base import File, traits

from ..api.inputs import read_stack
from ..errors import InputError
from ..io.images.scans import read_labels
from ..io.results.contents import Content, json_file
from ..io.results.fits import write_fit
from ..io.transforms.alignments import alignment_file, read_alignment
from ..methods import METHODS, get_method
from ..pipeline.classify import classify_tissues
from ..pipeline.initialise import FirstGuess
from ._base import Outputs, Stage, StageOutputSpec
from ._brain import PriorsInputSpec, read_brain, read_priors
from .anatomy import given_head_prior, head_prior_input


class _SegmentTissuesInputSpec(PriorsInputSpec):
    labels_file = File(exists=True, mandatory=True, desc="the first guess, from InitialiseTissues")
    denoised_files = traits.List(File(exists=True), desc="from Denoise; classified in place of in_files")
    head_prior_file = head_prior_input()
    alignment_file = File(exists=True, desc="from RegisterTemplate; the pose, if there is no head prior")
    nuclei_files = traits.List(File(exists=True), desc="no longer used: the network finds the grey nuclei")
    method = traits.Enum(*METHODS, usedefault=True, desc="a row of nipype_tissue.methods.METHODS")
    parameters = traits.Dict(traits.Str, usedefault=True, desc="changes to the method's parameters, by name")


class _SegmentTissuesOutputSpec(StageOutputSpec):
    fit_file = File(exists=True, desc="the model and each voxel's posteriors, for PartialVolume")
    model_file = File(exists=True, desc="JSON record of the method, its parameters and its fit")
    alignment_file = File(exists=True, desc="as given")
    corrected_files = traits.List(File(exists=True), desc="each of in_files divided by its bias field")
    bias_files = traits.List(
        File(exists=True), desc="each channel's field; ones if the method estimates none"
    )


class SegmentTissues(Stage):
    """Fit a method's tissue model to the channels, and classify each voxel of the mask."""

    input_spec = _SegmentTissuesInputSpec
    output_spec = _SegmentTissuesOutputSpec
    title = classify_tissues.title

    def _run(self, folder: Path) -> Outputs:
        inputs = self.inputs
        method, brain = get_method(inputs.method, **inputs.parameters), read_brain(inputs)
        labels = read_labels(inputs.labels_file)
        images = read_stack(inputs.denoised_files) if inputs.denoised_files else brain.images
        for volume, path in (labels, inputs.labels_file), (images, inputs.denoised_files):
            if not volume.grid.matches(brain.like.grid):
                raise InputError(f"{path} is not on the grid of {brain.like.path.name}; give this scan's own")
        priors = None if method.atlas == "none" else read_priors(inputs.prior_files, inputs.nuclei_files)
        alignment = read_alignment(inputs.alignment_file) if inputs.alignment_file else None
        if priors and method.takes_anatomy:
            priors = replace(
                priors, atlas=given_head_prior(inputs, [brain.like.with_data(x) for x in brain.images.data])
            )
        fit, classes, corrected = classify_tissues(brain, images, FirstGuess(labels.data, priors, []), method)
        return {
            "alignment_file": alignment_file(alignment) if alignment else None,
            "fit_file": Content("fit.npz", lambda path: write_fit(path, fit)),
            "model_file": json_file("model", classes.record),
            **corrected.outputs(),
            "warnings": classes.warnings,
        }
