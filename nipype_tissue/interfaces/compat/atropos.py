"""A stand-in for ``nipype.interfaces.ants.Atropos``."""

import hashlib
import re
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from nipype.interfaces.ants.segmentation import AtroposInputSpec, AtroposOutputSpec
from nipype.interfaces.base import isdefined

from ..._resources import available_cpus
from ...api.inputs import read_stack
from ...core.numerics.threads import use_threads
from ...core.segmentation.channels import observe
from ...core.segmentation.classes import indicators
from ...core.segmentation.lattice import Lattice
from ...core.segmentation.models.numbered import ClassPriors, Settings
from ...core.segmentation.numbered import by_intensity, fit_classes, kmeans_labels, otsu_labels
from ...core.volume import Array
from ...errors import InputError
from ...io.files.fingerprints import fingerprint
from ...io.files.names import image_stem
from ...io.images.scans import Scan, read_labels, read_map, read_mask, read_scan
from ...pipeline.brain import select_brain
from .._base import StageInputSpec
from .base import Refusal, Scratch, StandIn, StandInOutputSpec

_PATTERN = re.compile(r"[^%]*%\d*d[^%]*")
_WITH_PRIORS = ("PriorProbabilityImages", "PriorLabelImage")
_ONLY_FOR = {
    "kmeans_init_centers": ("KMeans",),
    "prior_image": _WITH_PRIORS,
    "prior_weighting": _WITH_PRIORS,
    "prior_probability_threshold": ("PriorProbabilityImages",),
}
_MOST_CLASSES = 64


class _AtroposInputSpec(AtroposInputSpec, StageInputSpec):
    def prior_files(self) -> list[str]:
        """The files that ``prior_image`` stands for."""
        if _PATTERN.fullmatch(self.prior_image or ""):
            return [self.prior_image % n for n in range(1, (self.number_of_tissue_classes or 0) + 1)]
        return [self.prior_image] if self.prior_image else []

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Add the priors, which a pattern hides from Nipype."""
        hashed, value = super().get_hashval(hash_method)
        prints = [fingerprint(Path(file)) for file in self.prior_files()]
        return [*hashed, ("priors", prints)], hashlib.sha256(ascii((value, prints)).encode()).hexdigest()[:32]


class _AtroposOutputSpec(StandInOutputSpec, AtroposOutputSpec):
    pass


class Atropos(StandIn):
    """Atropos' Gaussian mixture with a Markov random field, behind the traits of Nipype's Atropos.

    Classes are numbered as the priors are, or else by their intensity in the first image. As in
    ANTs, no bias field is estimated. An option that cannot be honoured raises an InputError that
    names it.
    """

    input_spec = _AtroposInputSpec
    output_spec = _AtroposOutputSpec
    _refused: ClassVar[dict[str, Refusal]] = {
        "dimension": Refusal("only 3-D images are read", (3,)),
        "likelihood_model": Refusal("choose Gaussian", ("Gaussian", "gaussian")),
        "mrf_radius": Refusal("give [1, 1, 1], or [0, 0, 0] for none", ([1, 1, 1], [1], [0, 0, 0], [0])),
        "posterior_formulation": Refusal(
            "choose Socrates, with no annealing", ("Socrates", "Socrates[0]", "Socrates[1]")
        ),
    }

    def _sources(self) -> list[str]:
        return [*self.inputs.intensity_images, self.inputs.mask_image, *self.inputs.prior_files()]

    def _own_environment(self) -> dict[str, str]:
        return {"NSLOTS": str(self.inputs.num_threads)}

    def _check_options(self) -> None:
        super()._check_options()
        inputs, count = self.inputs, self.inputs.number_of_tissue_classes
        for name, initialisations in _ONLY_FOR.items():
            if isdefined(getattr(inputs, name)) and inputs.initialization not in initialisations:
                self._refuse(name, f"it needs the initialization {' or '.join(initialisations)}")
        if inputs.initialization in _WITH_PRIORS and not (
            inputs.prior_image and isdefined(inputs.prior_weighting)
        ):
            self._refuse("initialization", "set prior_image and prior_weighting too")
        for name, low, high in (
            ("number_of_tissue_classes", 2, _MOST_CLASSES),
            ("prior_weighting", 0, 1),
            ("prior_probability_threshold", 0, 1),
            ("mrf_smoothing_factor", 0, 100),
            ("convergence_threshold", 0, 1),
            ("n_iterations", 1, 10_000),
            ("maximum_number_of_icm_terations", 1, 10_000),
        ):
            if isdefined(value := getattr(inputs, name)) and not low <= value <= high:
                self._refuse(name, f"give a number from {low} to {high}")
        if inputs.kmeans_init_centers and len(set(inputs.kmeans_init_centers)) != count:
            self._refuse("kmeans_init_centers", f"give {count} different centres, one for each class")
        if inputs.save_posteriors and not _PATTERN.fullmatch(inputs.output_posteriors_name_template):
            self._refuse("output_posteriors_name_template", "put one %02d in it for the class's number")

    def _compute(self, folder: Path, scratch: Scratch) -> dict[str, Any]:
        inputs, count = self.inputs, self.inputs.number_of_tissue_classes
        first = inputs.intensity_images[0]
        default = f"{image_stem(first)}_labeled.nii{'' if first.endswith('.nii') else '.gz'}"
        out_file = self._output_path(
            "out_classified_image_name", folder / (inputs.out_classified_image_name or default)
        )
        posterior_files = [
            self._output_path(
                "output_posteriors_name_template", folder / (inputs.output_posteriors_name_template % n)
            )
            for n in range(1, count + 1)
            if inputs.save_posteriors
        ]
        scans = [read_scan(file) for file in inputs.intensity_images]
        mask = read_mask(inputs.mask_image, scans[0])
        scratch.warnings += [warning for image in (*scans, mask) for warning in image.warnings]
        brain = select_brain(scans, mask.data)
        lattice = Lattice(brain.mask, brain.like.grid)
        values = observe(brain.images.data, lattice)
        with use_threads(available_cpus() if inputs.num_threads == -1 else inputs.num_threads):
            if inputs.initialization in _WITH_PRIORS:
                priors = self._read_priors(brain.like, lattice)
                classes = fit_classes(lattice, values, priors, self._settings(), self._weigh(priors))
            else:
                start = indicators(self._first_labels(values), count)
                classes = by_intensity(fit_classes(lattice, values, start, self._settings()))

        labels = classes.posteriors.argmax(axis=0) + 1
        for label in np.flatnonzero(np.bincount(labels, minlength=count + 1)[1:] == 0) + 1:
            scratch.warnings.append(f"class {label} has no voxel; check the mask and the number of classes")
        outputs: dict[str, Any] = {
            "classified_image": scratch.write(out_file, lattice.scatter(labels.astype(np.uint8)), brain.like)
        }
        if posterior_files:
            pairs = zip(posterior_files, classes.posteriors, strict=True)
            outputs["posteriors"] = [scratch.write(file, lattice.scatter(p), brain.like) for file, p in pairs]
        return outputs

    def _first_labels(self, values: Array) -> Array:
        inputs, count = self.inputs, self.inputs.number_of_tissue_classes
        if inputs.initialization == "Random":
            return np.random.default_rng(None if inputs.use_random_seed else 0).integers(
                count, size=values.shape[1]
            )
        if inputs.initialization == "Otsu":
            return otsu_labels(values, count)
        return kmeans_labels(values, count, sorted(set(inputs.kmeans_init_centers or [])))

    def _settings(self) -> Settings:
        inputs = self.inputs
        # Despite its name, Nipype hands this to ANTs as useAsynchronousUpdate.
        synchronous = inputs.icm_use_synchronous_update is False
        given = {
            "beta": 0.0 if inputs.mrf_radius and not any(inputs.mrf_radius) else inputs.mrf_smoothing_factor,
            "sweeps": 0 if synchronous else inputs.maximum_number_of_icm_terations,
            "iterations": inputs.n_iterations,
            "tolerance": inputs.convergence_threshold,
        }
        return Settings(**{name: value for name, value in given.items() if isdefined(value)})

    def _weigh(self, maps: Array) -> ClassPriors:
        inputs = self.inputs
        plain = inputs.use_mixture_model_proportions is False or inputs.posterior_formulation == "Socrates[0]"
        return ClassPriors(
            maps,
            inputs.prior_weighting,
            are_labels=inputs.initialization == "PriorLabelImage",
            proportions=not plain,
            threshold=inputs.prior_probability_threshold or 0.0,
        )

    def _read_priors(self, like: Scan, lattice: Lattice) -> Array:
        """(class, site) probabilities, which are all zero where the priors say nothing."""
        inputs, count, files = self.inputs, self.inputs.number_of_tissue_classes, self.inputs.prior_files()
        by_label = inputs.initialization == "PriorLabelImage"
        if by_label and files != [inputs.prior_image]:
            self._refuse("prior_image", "PriorLabelImage takes one file, not a pattern")
        image = (
            read_labels(files[0]) if by_label else read_stack(files) if len(files) > 1 else read_map(files[0])
        )
        if not image.grid.matches(like.grid):
            raise InputError(f"{files[0]} is not on the grid of {like.path.name}; resample the priors to it")
        maps = lattice.gather(image.data)
        if by_label:
            if not 0 <= maps.min() <= maps.max() <= count:
                raise InputError(f"{files[0]} has labels up to {maps.max()}; give labels from 0 to {count}")
            maps = indicators(maps - 1, count)
        elif maps.shape[:-1] != (count,):
            self._refuse(
                "prior_image", f"give {count} maps, as one 4-D image or a pattern such as prior%02d.nii"
            )
        maps = np.nan_to_num(maps, posinf=0)
        # The threshold silences a voxel's priors together, and never one class's alone.
        maps = np.maximum(maps, 0) * (maps.max(axis=0) > (inputs.prior_probability_threshold or 0))
        for label in np.flatnonzero(~maps.any(axis=1)) + 1:
            raise InputError(
                f"{inputs.prior_image} leaves class {label} empty in the mask; give every class a prior"
            )
        return maps / np.maximum(maps.sum(axis=0), np.float32(1e-30))
