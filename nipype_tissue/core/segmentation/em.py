"""HMRF-EM (Zhang et al. 2001): the one loop that every method runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...errors import InputError
from ...methods import Method
from ..tissues import GM, TISSUES, WM
from ..volume import Array, Volume
from .atlas_terms import ATLAS_TERMS
from .bias import BiasField, rough_field
from .channels import observe, sampling_lattice
from .classes import compositions, indicators
from .fit import TissueFit
from .lattice import Lattice
from .lookalikes import correct_lookalikes
from .models import MODELS, IntensityModel, Samples
from .priors import Priors
from .solvers import SOLVERS
from .spatial import SPATIAL_PRIORS, SpatialPrior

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
        The first guess, as BIDS labels.
    noise
        Standard deviation in each channel, before any denoising.
    priors
        Used if the method has an atlas term.
    """
    priors = None if method.atlas == "none" else priors
    lattice = sampling_lattice(mask, images.grid, method.sampling_mm)
    observed = observe(images.data, lattice)
    start = lattice.gather(labels).astype(np.int8) - 1
    guess = indicators(start, 3)
    fields = [rough_field(row, lattice, guess) if method.bias else BiasField(lattice) for row in observed]
    log_bias = np.stack([field.log_at(lattice) for field in fields])
    values = observed / np.exp(log_bias)
    samples = Samples(lattice, images.data, values, start, np.array(noise), priors is not None)
    model = _part(MODELS, method.model, "model")(samples, method)
    solve = model.solver or _part(SOLVERS, method.solver, "solver")
    memberships = state = np.zeros((len(model.classes), len(lattice)), np.float32)
    log_priors, add_priors = np.zeros_like(state), ATLAS_TERMS[method.atlas_term]
    if priors is not None:
        add_priors(log_priors, priors, model.classes, lattice, method)

    converged, iteration = False, 0
    while iteration < method.iterations and not converged:
        evidence = model.log_likelihood(values)
        evidence += log_priors
        memberships = solve(lattice, _spatial_prior(method, model, samples), evidence, state, False)
        previous = model.means.copy()
        model.refit(values, memberships)
        change = np.abs(model.means - previous)
        if method.bias:
            previous_bias = log_bias
            # Stiff at first, while the classes are still wrong in whole regions.
            stiffness = _STIFFNESS * 4.0 ** max(3 - iteration, 0)
            log_bias = _refit_bias(fields, lattice, values, log_bias, model, memberships, stiffness)
            values = observed / np.exp(log_bias)
            change = np.maximum(change, (log_bias - previous_bias).std(axis=1) * model.means[GM])
        iteration += 1
        converged = iteration > 3 and bool((change <= _TOLERANCE * np.ptp(model.means, axis=0)).all())
        converged &= model.settled

    weights = memberships.sum(axis=1) @ compositions(model.classes)
    warnings = [
        f"almost no {TISSUES[t]} was found; check the mask and the contrast"
        for t in range(3)
        if iteration and weights[t] < 1
    ]
    if method.iterations and not converged:
        warnings.append(
            f"the tissue model did not converge in {iteration} iterations; check the result by eye"
        )
    model.finish()
    spatial = _spatial_prior(method, model, samples)
    if len(lattice) < np.count_nonzero(mask):
        lattice = Lattice(mask, images.grid)
        values = observe(images.data, lattice)
        if method.bias:
            for channel, field in zip(values, fields, strict=True):
                channel /= np.exp(field.log_at(lattice))
        state = np.zeros((len(model.classes), len(lattice)), np.float32)
    if priors is not None and method.lookalikes:
        correct_lookalikes(values, lattice, priors, model.means)
    evidence = model.log_likelihood(values)
    if priors is not None:
        add_priors(evidence, priors, model.classes, lattice, method)
    posteriors = solve(lattice, spatial, evidence, state, True)
    fit = TissueFit(lattice, model.classes, posteriors, values, model.means, model.covariances)
    return Estimate(fit, model, fields, iteration, converged or not method.iterations, warnings)


def _part(table: dict[str, _Part], name: str, kind: str) -> _Part:
    if name not in table:
        raise InputError(f"there is no {kind} {name!r}; choose one of {', '.join(table)}")
    return table[name]


def _spatial_prior(method: Method, model: IntensityModel, samples: Samples) -> SpatialPrior:
    separation = np.linalg.norm((model.means[WM] - model.means[GM]) / np.maximum(samples.noise, 1e-30))
    make = _part(SPATIAL_PRIORS, method.spatial, "spatial prior")
    return make(method, model.classes, 1 / max(float(separation), 1e-3))


def _refit_bias(
    fields: list[BiasField],
    lattice: Lattice,
    values: Array,
    log_bias: Array,
    model: IntensityModel,
    memberships: Array,
    stiffness: float,
) -> Array:
    """One Gauss-Newton step of each field, towards the means of pure GM and WM. Returns its log."""
    weights = model.pure_weights(memberships)[[GM, WM]]
    updated = []
    for channel, field in enumerate(fields):
        means = model.means[[GM, WM], channel].astype(np.float32)
        means, scaled = means / means.max(), values[channel] / means.max()
        seen = np.isfinite(scaled)
        precision = np.square(means) @ weights * seen
        ratio = (means @ weights) * np.where(seen, scaled, 0) / (precision + np.float32(1e-20))
        field.refit(log_bias[channel] + np.clip(ratio - 1, -0.5, 0.5), precision, stiffness)
        updated.append(field.log_at(lattice))
    return np.stack(updated)
