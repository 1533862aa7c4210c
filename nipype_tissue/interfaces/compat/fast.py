"""A stand-in for ``nipype.interfaces.fsl.FAST``."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from nipype.interfaces.base import isdefined, traits
from nipype.interfaces.fsl.preprocess import FASTInputSpec, FASTOutputSpec

from ...core._dominance import dominance
from ...core.denoising import denoise, estimate_noise
from ...core.partial_volume import estimate_fractions
from ...core.segmentation import TissueFit, kmeans
from ...core.segmentation._channels import observe
from ...core.segmentation._classes import indicators
from ...core.segmentation._lattice import Lattice
from ...core.segmentation._models.numbered import Settings
from ...core.segmentation._numbered import by_intensity, fit_classes, with_mixtures
from ...core.segmentation.thresholds import nearest_centre
from ...core.stripping import is_stripped
from ...core.tissues import CSF, GM, TISSUES, WM
from ...core.volume import Array
from ...data import NUCLEI
from ...io._fits import read_fit
from ...io.images import read_map
from ...io.names import image_stem
from ...methods import METHODS
from .._base import StageInputSpec
from .._brain import Brain, BrainInputSpec, read_brain
from ..channels import ReadChannels
from ..template import RegisterTemplate
from ._base import LOG, FSLStandIn, Refusal, Scratch, StandInOutputSpec
from ._stages import classify, strip

__all__ = ["FAST"]

_CONTRASTS = {1: "T1w", 2: "T2w", 3: "PDw"}
_USUAL_HYPER = 0.1
_CONVERGES = "the fit runs until it converges; leave it out"


class _FASTInputSpec(StageInputSpec, FASTInputSpec):
    # Nipype's starts at 1, and sMRIPrep widens it.
    bias_iters = traits.Range(low=0, high=10, argstr="-I %d", desc="0 estimates no bias field")


class _FASTOutputSpec(StandInOutputSpec, FASTOutputSpec):
    pass


@dataclass(frozen=True)
class _Result:
    """Per-site arrays, with the classes in order of intensity."""

    lattice: Lattice
    means: Array
    probabilities: Array
    fractions: Array
    mixel_types: Array


class FAST(FSLStandIn):
    """Tissue segmentation of a stripped brain, behind the traits and file names of Nipype's FAST.

    Three classes come from the default method, and any other number from a Gaussian mixture. They
    are numbered by their intensity in the first image: CSF, GM, WM on a T1w scan. An option that
    cannot be honoured raises an InputError that names it.
    """

    input_spec = _FASTInputSpec
    output_spec = _FASTOutputSpec
    _refused: ClassVar[dict[str, Refusal]] = {
        "bias_iters": Refusal(f"{_CONVERGES}, or give 0 for no bias field", (0, 4)),
        "iters_afterbias": Refusal(_CONVERGES, (4,)),
        "segment_iters": Refusal(_CONVERGES, (15,)),
        "bias_lowpass": Refusal("the bias field is a spline of fixed stiffness; leave it out", (20,)),
        "init_seg_smooth": Refusal("there is one smoothness for the whole fit; set hyper (-H)", (0.02,)),
        "mixel_smooth": Refusal("there is one smoothness for the whole fit; set hyper (-H)", (0.3,)),
        "init_transform": Refusal("the shipped template is registered to the scan anyway; leave it out"),
        "other_priors": Refusal("give your own priors to Atropos, or to init_tissue_wf"),
        "manual_seg": Refusal("give your own class means to Atropos, as kmeans_init_centers"),
    }

    def _sources(self) -> list[str]:
        return self.inputs.in_files

    def _compute(self, folder: Path, scratch: Scratch) -> dict[str, Any]:
        inputs, extension = self.inputs, self._extension()
        count = inputs.number_classes or 3
        if inputs.use_priors and count != 3:
            self._refuse("use_priors", "the template has priors for three classes only; leave it out")
        if isdefined(inputs.hyper) and np.isnan(inputs.hyper):
            self._refuse("hyper", "give a number from 0 to 1")
        base = folder / (inputs.out_basename or inputs.in_files[-1])

        def path(suffix: str) -> Path:
            return base.with_name(f"{image_stem(base)}_{suffix}{extension}")

        self._output_path("out_basename", path("seg"))
        files = scratch.run(ReadChannels(in_files=[folder / file for file in inputs.in_files])).out_files
        smoothing = inputs.hyper / _USUAL_HYPER if isdefined(inputs.hyper) else 1.0
        beta, bias = METHODS["auto"].beta * smoothing, not inputs.no_bias and inputs.bias_iters != 0
        # The first image is its own mask: a stripped scan is zero around the brain.
        like = read_map(files[0])
        mask_file = scratch.keep(like.data > 0, like)
        if whole_head := not is_stripped(like):
            treatment = "it was stripped first" if count == 3 else "scalp and skull share the classes"
            scratch.warnings.append(f"{image_stem(like.path)} looks like a whole head, so {treatment}")
        fields = [np.ones_like(like.data)] * len(files)
        # The field is always the three tissues': fewer or more classes would take anatomy for bias.
        if count == 3 or bias:
            tissues = self._fit_tissues(scratch, files, None if whole_head else mask_file, beta, bias)
            fields = [read_map(file).data for file in tissues.bias_files]
        if count == 3:
            result = _from_tissues(read_fit(tissues.fit_file), scratch.warnings)
        else:
            brain = read_brain(BrainInputSpec(in_files=files, mask_file=mask_file))
            result = _fit_classes(brain, fields, count, beta)
        if inputs.verbose:
            LOG.info("FAST: the class means are %s", result.means.round(3).tolist())

        def write(suffix: str, values: Array) -> str:
            return scratch.write(path(suffix), result.lattice.scatter(values), like)

        def write_each(suffix: str, rows: Array) -> list[str]:
            return [write(f"{suffix}_{number}", row) for number, row in enumerate(rows)]

        def write_channels(suffix: str, images: Sequence[Array]) -> list[str]:
            names = [f"{suffix}_{n}" for n in range(1, len(images) + 1)] if len(images) > 1 else [suffix]
            return [scratch.write(path(name), image, like) for name, image in zip(names, images, strict=True)]

        labels = _labels(result.probabilities)
        outputs: dict[str, Any] = {
            "tissue_class_map": write("seg", labels),
            "mixeltype": write("mixeltype", result.mixel_types),
        }
        if not inputs.no_pve:
            outputs["partial_volume_map"] = write("pveseg", _labels(result.fractions))
            outputs["partial_volume_files"] = write_each("pve", result.fractions)
        if inputs.segments:
            outputs["tissue_class_files"] = write_each("seg", labels == np.arange(1, count + 1)[:, None])
        if inputs.probability_maps:
            outputs["probability_maps"] = write_each("prob", result.probabilities)
        if inputs.output_biasfield:
            outputs["bias_field"] = write_channels("bias", fields)
        if inputs.output_biascorrected:
            restored = [read_map(file).data / field for file, field in zip(files, fields, strict=True)]
            outputs["restored_image"] = write_channels("restore", restored)
        return outputs

    def _fit_tissues(
        self, scratch: Scratch, files: list[str], mask_file: str | None, beta: float, bias: bool
    ) -> Any:
        """The outputs of SegmentTissues. With no mask, the first image is stripped."""
        contrast = _CONTRASTS.get(self.inputs.img_type or 0, "unknown")
        template = scratch.run(RegisterTemplate(in_file=files[0], contrast=contrast, extra_maps=list(NUCLEI)))
        parameters: dict[str, Any] = {"beta": beta, "bias": bias}
        if self.inputs.use_priors is False:
            parameters["atlas"] = "none"
        return classify(scratch, files, mask_file or strip(scratch, files[0], template), template, parameters)


def _from_tissues(fit: TissueFit, warnings: list[str]) -> _Result:
    order = np.argsort(fit.means[:, 0]).tolist()
    if order != [CSF, GM, WM]:
        listed = ", ".join(f"{label} {TISSUES[tissue]}" for label, tissue in enumerate(order, 1))
        warnings.append(f"the classes are numbered by intensity, which here gives {listed}")
    return _result(fit, order, dominance(fit))


def _result(fit: TissueFit, order: list[int], probabilities: Array) -> _Result:
    types = [_mixel_type([order.index(t) for t in c.tissues], len(order)) for c in fit.classes]
    fractions = fit.lattice.gather(estimate_fractions(fit).fractions)
    kinds = np.array(types, np.uint8)[fit.posteriors.argmax(axis=0)]
    return _Result(fit.lattice, fit.means[order], probabilities[order], fractions[order], kinds)


def _fit_classes(brain: Brain, fields: Sequence[Array], count: int, beta: float) -> _Result:
    mask = brain.mask
    images = np.stack([denoise(image, mask, estimate_noise(image, mask)) for image in brain.images.data])
    lattice = Lattice(mask, brain.images.grid)
    values = observe(images / np.stack(fields), lattice)
    centres = kmeans(values[:, np.isfinite(values).all(axis=0)], count)
    start = indicators(nearest_centre(values, centres, np.nanstd(values, axis=1)), count)
    fit = by_intensity(fit_classes(lattice, values, start, Settings(beta=beta, neighbours=6)))
    return _result(with_mixtures(fit, beta), list(range(count)), fit.posteriors)


def _mixel_type(classes: Sequence[int], count: int) -> int:
    """The pure classes count from 0, and the pairs follow: 0 with 1, 0 with 2, and so on."""
    first, last = min(classes), max(classes)
    return (
        first if first == last else count + list(itertools.combinations(range(count), 2)).index((first, last))
    )


def _labels(maps: Array) -> Array:
    return maps.argmax(axis=0).astype(np.uint8) + 1
