"""A stand-in for ``nipype.interfaces.fsl.FAST``."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from nipype.interfaces.base import isdefined, traits
from nipype.interfaces.fsl.preprocess import FASTInputSpec, FASTOutputSpec

from ...api.inputs import read_scans
from ...core.numerics.outline import without_ringing
from ...core.partial_volume import estimate_fractions
from ...core.segmentation import TissueFit, kmeans
from ...core.segmentation.channels import observe
from ...core.segmentation.classes import indicators
from ...core.segmentation.dominance import dominance
from ...core.segmentation.lattice import Lattice
from ...core.segmentation.models.numbered import Settings
from ...core.segmentation.numbered import by_intensity, fit_classes, with_mixtures
from ...core.segmentation.thresholds import nearest_centre
from ...core.tissues import CSF, GM, TISSUES, WM
from ...core.volume import Array
from ...io.files.names import image_stem
from ...methods import METHODS, Method, get_method
from ...options import Options
from ...pipeline.brain import Brain, select_brain
from ...pipeline.conform import Channels, conform
from ...pipeline.denoise import denoise_brain
from ...pipeline.head import Head
from ...pipeline.plan import choose_steps
from ...pipeline.steps import run_steps
from .._base import StageInputSpec
from .base import LOG, FSLStandIn, Refusal, Scratch, StandInOutputSpec

_CONTRASTS = {1: "T1w", 2: "T2w", 3: "PDw"}
_USUAL_HYPER = 0.1
_CONVERGES = "the fit runs until it converges"
_ONE_SMOOTHNESS = "there is one smoothness for the whole fit, hyper (-H)"


class _FASTInputSpec(StageInputSpec, FASTInputSpec):
    # Nipype's ranges are narrower than the program's, and pipelines get round them.
    bias_iters = traits.Range(low=0, argstr="-I %d", desc="0 estimates no bias field")
    iters_afterbias = traits.Range(low=0, argstr="-O %d", desc="has no effect")
    segment_iters = traits.Range(low=0, argstr="-W %d", desc="has no effect")
    bias_lowpass = traits.Range(low=0.0, argstr="-l %g", desc="has no effect")
    init_seg_smooth = traits.Range(low=0.0, argstr="-f %g", desc="has no effect")
    mixel_smooth = traits.Range(low=0.0, argstr="-R %g", desc="has no effect")


class _FASTOutputSpec(StandInOutputSpec, FASTOutputSpec):
    class_names = traits.List(traits.Str, desc="what each class is, in the order of the files")


@dataclass(frozen=True)
class _Classes:
    """A fit's (class, site) maps, in the order of its own means."""

    fit: TissueFit
    probabilities: Array
    fractions: Array


class FAST(FSLStandIn):
    """Tissue segmentation of a stripped brain, behind the traits and file names of Nipype's FAST.

    Three classes come from the default method, and any other number from a Gaussian mixture. They are
    numbered from the darkest, or with ``img_type`` 2 from the brightest; ``class_names`` gives the order.
    An option that only tunes FAST's own algorithm gets a warning, and one that cannot be honoured an
    InputError that names it.
    """

    input_spec = _FASTInputSpec
    output_spec = _FASTOutputSpec
    _ignored: ClassVar[dict[str, Refusal]] = {
        "bias_iters": Refusal(_CONVERGES, (0, 4)),
        "iters_afterbias": Refusal(_CONVERGES, (4,)),
        "segment_iters": Refusal(_CONVERGES, (15,)),
        "bias_lowpass": Refusal("the bias field's smoothness adapts to the scan", (20,)),
        "init_seg_smooth": Refusal(_ONE_SMOOTHNESS, (0.02,)),
        "mixel_smooth": Refusal(_ONE_SMOOTHNESS, (0.3,)),
        "init_transform": Refusal("the shipped template is registered to the scan"),
    }
    _refused: ClassVar[dict[str, Refusal]] = {
        "other_priors": Refusal("give your own priors to Atropos, or to init_tissue_wf"),
        "manual_seg": Refusal("give your own class means to Atropos, as kmeans_init_centers"),
    }
    _flag_aliases: ClassVar[dict[str, str]] = {
        "--class": "-n", "--iter": "-I", "--lowpass": "-l", "--type": "-t", "--fHard": "-f",
        "--segments": "-g", "--nobias": "-N", "--out": "-o", "--Prior": "-P", "--init": "-W",
        "--mixel": "-R", "--fixed": "-O", "--Hyper": "-H", "--verbose": "-v", "--manualseg": "-s",
    }  # fmt: skip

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
        channels = conform(read_scans([folder / file for file in inputs.in_files]))
        scratch.warnings += channels.warnings
        like = channels.scans[0]
        classes, fields = self._classify(channels, count, scratch.warnings)
        order = self._order(classes.fit.means[:, 0])
        names = [TISSUES[c] if count == 3 else f"intensity {classes.fit.means[c, 0]:.4g}" for c in order]
        LOG.info("FAST: %s", describe_order(names))
        if count == 3 and order != [CSF, GM, WM]:
            listed = ", ".join(f"{label} {name}" for label, name in enumerate(names, 1))
            scratch.warnings.append(f"the classes are numbered by intensity, which here gives {listed}")
        if inputs.verbose:
            LOG.info("FAST: the class means are %s", classes.fit.means[order].round(3).tolist())
        probabilities, fractions = classes.probabilities[order], classes.fractions[order]

        def write(suffix: str, values: Array) -> str:
            return scratch.write(path(suffix), classes.fit.lattice.scatter(values), like)

        def write_each(suffix: str, rows: Array) -> list[str]:
            return [write(f"{suffix}_{number}", row) for number, row in enumerate(rows)]

        def write_channels(suffix: str, images: Sequence[Array]) -> list[str]:
            names = [f"{suffix}_{n}" for n in range(1, len(images) + 1)] if len(images) > 1 else [suffix]
            return [scratch.write(path(name), image, like) for name, image in zip(names, images, strict=True)]

        labels = _labels(probabilities)
        outputs: dict[str, Any] = {
            "tissue_class_map": write("seg", labels),
            "mixeltype": write("mixeltype", _mixel_types(classes.fit, order)),
            "class_names": names,
        }
        if not inputs.no_pve:
            outputs["partial_volume_map"] = write("pveseg", _labels(fractions))
            outputs["partial_volume_files"] = write_each("pve", fractions)
        if inputs.segments:
            outputs["tissue_class_files"] = write_each("seg", labels == np.arange(1, count + 1)[:, None])
        if inputs.probability_maps:
            outputs["probability_maps"] = write_each("prob", probabilities)
        if inputs.output_biasfield:
            outputs["bias_field"] = write_channels("bias", fields)
        if inputs.output_biascorrected:
            restored = [scan.data / field for scan, field in zip(channels.scans, fields, strict=True)]
            outputs["restored_image"] = write_channels("restore", restored)
        return outputs

    def _method(self) -> Method:
        inputs = self.inputs
        smoothing = inputs.hyper / _USUAL_HYPER if isdefined(inputs.hyper) else 1.0
        changes = {"atlas": "none"} if inputs.use_priors is False else {}
        bias = not inputs.no_bias and inputs.bias_iters != 0
        return get_method("auto", beta=METHODS["auto"].beta * smoothing, bias=bias, **changes)

    def _classify(self, channels: Channels, count: int, warnings: list[str]) -> tuple[_Classes, list[Array]]:
        """The classes, and each channel's bias field."""
        method, scan = self._method(), channels.scans[0]
        head, mask = Head(scan), scan.data > 0
        if head.stripped:  # It is its own mask.
            mask = without_ringing(scan)
            if (faint := 1 - mask.sum() / np.count_nonzero(scan.data)) > 0:
                warnings.append(
                    f"{faint:.0%} of the voxels above zero in {scan.path.name} are faint ones around the "
                    "brain, such as spline interpolation leaves, so they were left out"
                )
            head = Head(scan, replace(scan, data=mask))
        else:
            treatment = "it was stripped first" if count == 3 else "scalp and skull share the classes"
            warnings.append(f"{scan.path.name} looks like a whole head, so {treatment}")
        fields = [np.ones_like(scan.data)] * len(channels.scans)
        # The field is always the three tissues': fewer or more classes would take anatomy for bias.
        if count == 3 or method.bias:
            contrast = _CONTRASTS.get(self.inputs.img_type or 0, "unknown")
            options, given = (
                Options(method=method, contrasts=[contrast]),
                {"channels": channels, "head": head},
            )
            found = run_steps(choose_steps(options, given, ["tissues"]), options, given, keep=["fit"])
            warnings += found["warnings"]
            fit, fields = found["fit"], found["corrected"].fields
            if count == 3:
                return _Classes(fit, dominance(fit), fit.lattice.gather(found["tissues"].fractions)), fields
        return _fit_classes(select_brain(channels.scans, mask), fields, count, method.beta), fields

    def _order(self, means: Array) -> list[int]:
        """Which class gets which number. FAST's manual says that several images ignore the image type."""
        img_type = self.inputs.img_type if len(self.inputs.in_files) == 1 else 1
        if img_type == 3 and len(means) == 3:
            return [CSF, GM, WM]  # On PDw, CSF is brighter than GM in some scans and darker in others.
        return np.argsort(-means if img_type in (2, 3) else means, kind="stable").tolist()


def describe_order(names: Sequence[str]) -> str:
    """One line that says what each number stands for."""
    listed = ", ".join(f"pve_{number} is {name}" for number, name in enumerate(names))
    return f"{listed}; the labels in seg are these numbers plus 1"


def _fit_classes(brain: Brain, fields: Sequence[Array], count: int, beta: float) -> _Classes:
    lattice = Lattice(brain.mask, brain.images.grid)
    values = observe(denoise_brain(brain).data / np.stack(fields), lattice)
    centres = kmeans(values[:, np.isfinite(values).all(axis=0)], count)
    start = indicators(nearest_centre(values, centres, np.nanstd(values, axis=1)), count)
    fit = by_intensity(fit_classes(lattice, values, start, Settings(beta=beta, neighbours=6)))
    mixed = with_mixtures(fit, beta)
    return _Classes(mixed, fit.posteriors, lattice.gather(estimate_fractions(mixed).fractions))


def _mixel_types(fit: TissueFit, order: list[int]) -> Array:
    types = [_mixel_type([order.index(t) for t in c.tissues], len(order)) for c in fit.classes]
    return np.array(types, np.uint8)[fit.posteriors.argmax(axis=0)]


def _mixel_type(classes: Sequence[int], count: int) -> int:
    """The pure classes count from 0, and the pairs follow: 0 with 1, 0 with 2, and so on."""
    first, last = min(classes), max(classes)
    return (
        first if first == last else count + list(itertools.combinations(range(count), 2)).index((first, last))
    )


def _labels(maps: Array) -> Array:
    return maps.argmax(axis=0).astype(np.uint8) + 1
