"""HMRF-EM (Zhang et al. 2001): the one loop that every method runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ...methods import Method
from .._threads import run_chunks, side_by_side
from ..tissues import GM, TISSUES, WM
from ..volume import Array, Volume
from ._atlas_terms import ATLAS_TERMS
from ._bias import BiasField, rough_field
from ._channels import observe, sampling_lattice
from ._classes import compositions, indicators
from ._lattice import Lattice
from ._lookalikes import Nuclei, Rim, find_lookalikes
from ._models import MODELS, IntensityModel, Samples
from ._solvers import SOLVERS
from ._spatial import SPATIAL_PRIORS, SpatialPrior
from .fit import TissueFit
from .priors import Priors

__all__ = ["Estimate", "fit_tissues"]

_Part = TypeVar("_Part")

_TOLERANCE = 1e-3  # of the range of the tissue means
_STIFFNESS = 0.4


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fit, and what was learnt on the way to it."""

    fit: TissueFit
    model: IntensityModel
    fields: list[BiasField]
    """One per channel; flat if the method estimates none."""
    iterations: int
    converged: bool
    warnings: list[str]


def fit_tissues(
    images: Volume,
    mask: Array,
    labels: Array,
    method: Method,
    *,
    noise: Sequence[float],
    priors: Priors | None = None,
) -> Estimate:
    """Classify the voxels of ``mask`` in a (channel, i, j, k) stack.

    Parameters
    ----------
    labels
        (i, j, k): the first guess, as BIDS labels.
    method
        From :func:`nipype_tissue.methods.get_method`. Denoise the images first if it says so.
    noise
        Standard deviation in each channel, before any denoising.
    priors
        Used if the method has an atlas term.

    Notes
    -----
    The loop is the HMRF-EM of Zhang et al. (2001).

    Examples
    --------
    >>> from nipype_tissue.core.segmentation import initialise
    >>> from nipype_tissue.methods import METHODS
    >>> from nipype_tissue.core.phantoms import folded_brain, simulate
    >>> scan = simulate(folded_brain())
    >>> images, mask = scan.image.with_data(scan.image.data[None]), scan.mask.data
    >>> estimate = fit_tissues(images, mask, initialise(images, mask), METHODS["auto"], noise=[30])
    >>> estimate.converged, np.round(estimate.fit.means[:, 0] / 1000, 1).tolist()  # GM, WM, CSF
    (True, [0.7, 1.0, 0.3])
    """
    priors = None if method.atlas == "none" else priors
    lattice = sampling_lattice(mask, images.grid, method.sampling_mm)

    def all_voxels() -> tuple[Lattice, Array]:
        whole = lattice if len(lattice) == np.count_nonzero(mask) else Lattice(mask, images.grid)
        return whole, observe(images.data, whole)

    # Much of the loop is serial, so what the last sweeps will need is made beside it.
    loop, observed = side_by_side(
        lambda: _Loop(images, lattice, labels, method, np.array(noise), priors is not None), all_voxels
    )
    model, (whole, values) = loop.model, observed
    atlas = None if priors is None else ATLAS_TERMS[method.atlas_term](priors, model.classes, method)
    log_priors = atlas(lattice) if atlas else None

    def anatomy() -> tuple[Array | None, Sequence[Rim | Nuclei]]:
        lookalikes = find_lookalikes(whole, priors) if priors and method.lookalikes else []
        return atlas(whole) if atlas and whole is not lattice else log_priors, lookalikes

    warnings, known = side_by_side(partial(loop.run, log_priors), anatomy)
    log_priors, lookalikes = known
    if method.bias:
        for channel, field in zip(values, loop.fields, strict=True):
            field.remove(channel, whole)
    for place in lookalikes:
        place.correct(values, model.means)
    evidence = _evidence(model, values, log_priors)
    state = loop.state if whole is lattice else _zeros(evidence.shape, reusing=log_priors)
    posteriors = loop.solve(whole, loop.spatial_prior(), evidence, state, True)
    fit = TissueFit(whole, model.classes, posteriors, values, model.means, model.covariances)
    return Estimate(fit, model, loop.fields, loop.iterations, loop.converged, warnings)


class _Loop:
    """The estimates of the model and the bias fields, on a sample of the voxels."""

    def __init__(
        self, images: Volume, lattice: Lattice, labels: Array, method: Method, noise: Array, has_priors: bool
    ) -> None:
        self._lattice, self._method, self._noise = lattice, method, noise
        self._observed = observe(images.data, lattice)
        start = lattice.gather(labels).astype(np.int8) - 1
        self.fields = [
            rough_field(row, lattice, indicators(start, 3)) if method.bias else BiasField(lattice)
            for row in self._observed
        ]
        self._values = self._corrected()
        samples = Samples(lattice, images.data, self._values, start, noise, has_priors)
        self.model = _part(MODELS, method.model, "model")(samples, method)
        self.solve = self.model.solver or _part(SOLVERS, method.solver, "solver")
        self.state = np.zeros((len(self.model.classes), len(lattice)), np.float32)
        self.iterations, self.converged = 0, not method.iterations

    def run(self, log_priors: Array | None) -> list[str]:
        """Iterate until nothing moves, and return any doubts."""
        model, warnings = self.model, []
        while self.iterations < self._method.iterations and not self.converged:
            evidence = _evidence(model, self._values, log_priors)
            memberships = self.solve(self._lattice, self.spatial_prior(), evidence, self.state, False)
            previous = model.means.copy()
            model.refit(self._values, memberships)
            change = np.abs(model.means - previous)
            if self._method.bias:
                change = np.maximum(change, self._refit_bias(memberships) * model.means[GM])
            self.iterations += 1
            still = bool((change <= _TOLERANCE * np.ptp(model.means, axis=0)).all())
            self.converged = self.iterations > 3 and still and model.settled
        if self.iterations:
            weights = memberships.sum(axis=1) @ compositions(model.classes)
            warnings += [
                f"almost no {tissue} was found; check the mask and the contrast"
                for tissue, weight in zip(TISSUES, weights, strict=True)
                if weight < 1
            ]
        if not self.converged:
            warnings.append(
                f"the tissue model did not converge in {self.iterations} iterations; check the result by eye"
            )
        model.finish()
        return warnings

    def spatial_prior(self) -> SpatialPrior:
        means = self.model.means
        separation = np.linalg.norm((means[WM] - means[GM]) / np.maximum(self._noise, 1e-30))
        make = _part(SPATIAL_PRIORS, self._method.spatial, "spatial prior")
        return make(self._method, self.model.classes, 1 / max(float(separation), 1e-3))

    def _corrected(self) -> Array:
        return self._observed / np.exp([field.logs for field in self.fields])

    def _refit_bias(self, memberships: Array) -> Array:
        """One Gauss-Newton step of each field, towards the means of pure GM and WM; returns how far."""
        # Stiff at first, while the classes are still wrong in whole regions.
        stiffness = _STIFFNESS * 4.0 ** max(3 - self.iterations, 0)
        weights = self.model.pure_weights(memberships)[[GM, WM]]
        moves = []
        for channel, field in enumerate(self.fields):
            means = self.model.means[[GM, WM], channel].astype(np.float32)
            means, scaled = means / means.max(), self._values[channel] / means.max()
            seen = np.isfinite(scaled)
            precision = np.square(means) @ weights * seen
            ratio = (means @ weights) * np.where(seen, scaled, 0) / (precision + np.float32(1e-20))
            before = field.logs
            field.refit(before + np.clip(ratio - 1, -0.5, 0.5), precision, stiffness)
            moves.append((field.logs - before).std())
        self._values = self._corrected()
        return np.array(moves)


def _evidence(model: IntensityModel, values: Array, log_priors: Array | None) -> Array:
    evidence = model.log_likelihood(values)
    if log_priors is not None:
        run_chunks(
            lambda part: np.add(evidence[:, part], log_priors[:, part], out=evidence[:, part]),
            values.shape[1],
        )
    return evidence


def _zeros(shape: tuple[int, ...], reusing: Array | None) -> Array:
    """Fresh pages cost more than clearing old ones, and threads do not share that cost."""
    if reusing is None:
        return np.zeros(shape, np.float32)
    run_chunks(lambda part: reusing[:, part].fill(0), shape[1])
    return reusing


def _part(table: dict[str, _Part], name: str, kind: str) -> _Part:
    if name not in table:
        raise InputError(f"there is no {kind} {name!r}; choose one of {', '.join(table)}")
    return table[name]
