"""The downsampling model of Van Leemput et al. (2003): a voxel is the sum of M pure subvoxels.

Means and covariances are those of whole pure voxels, which are M times the paper's.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ....errors import InputError
from ....methods import Method
from ...numerics.threads import run_slabs
from ...tissues import TISSUES
from ...volume import Array
from .._subvoxels import Subdivision, subvoxel_counts
from ..densities import evaluate, gaussian_log_density
from .base import IntensityModel, Samples

if TYPE_CHECKING:
    from .._monte_carlo import MonteCarloSolver

_TOLERANCE = 2e-4  # the change of any parameter in an iteration of model A or B
_STRIDE = 1.7  # over-relaxation of the means, towards which EM creeps if few voxels are pure


class SubvoxelModel(IntensityModel):
    """Model A, in which each mixture has its own weight; with the Monte Carlo solver, model C."""

    solver: "MonteCarloSolver | None"

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        found = tuple(tissue for tissue in range(3) if (samples.labels == tissue).any())
        counts = subvoxel_counts(method.subvoxels, samples.lattice.grid)
        self._subdivision = Subdivision(counts, found if len(found) > 1 else (0, 1, 2))
        self.classes = self._subdivision.classes
        self._shares = np.array([voxel_class.composition for voxel_class in self.classes])
        self._pure = len(self._subdivision.tissues)
        #: Each class's prior. At first a pair's mixtures together weigh as much as a pure tissue.
        self.weights = np.where(np.arange(len(self.classes)) < self._pure, self._subdivision.size - 1, 1.0)
        self.weights /= self.weights.sum()
        self.solver, self.settled = None, False
        if method.solver == "monte-carlo":
            if method.sampling_mm:
                raise InputError(
                    "the Monte Carlo solver needs every voxel's neighbours; set sampling_mm to 0"
                )
            from .._monte_carlo import MonteCarloSolver

            self.solver = MonteCarloSolver(self._subdivision, method, len(samples.lattice))
        self._first_sizes: Array | None = None
        self._spread = np.nanstd(samples.values, axis=1, dtype=np.float64) + 1e-30

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        """Equation 1."""
        means = self._shares @ self.means[:, channels]
        covariances = np.tensordot(self._shares, self.covariances[:, channels][:, :, channels], 1)
        return np.stack(
            [gaussian_log_density(values, *pair) for pair in zip(means, covariances, strict=True)]
        )

    def log_likelihood(self, values: Array) -> Array:
        """Without a Markov random field, the classes' weights are the prior (equation 2)."""
        log_priors = 0 if self.solver else np.log(np.maximum(self.weights, 1e-12))[:, None]
        return evaluate(lambda part, channels: self.class_log_densities(part, channels) + log_priors, values)

    def pure_weights(self, memberships: Array) -> Array:
        weights = np.zeros((3, memberships.shape[1]), np.float32)
        weights[list(self._subdivision.tissues)] = memberships[: self._pure]
        return weights

    def refit(self, values: Array, memberships: Array) -> None:
        if self.solver:
            self._refit_from_samples(self.solver, class_moments(values, memberships))
            return
        before = self._watched()
        self._update_tissues(class_moments(values, memberships))
        self.weights = self._tie(memberships.mean(axis=1, dtype=np.float64))
        self.settled = bool(np.abs(self._watched() - before).max() < _TOLERANCE)

    def estimates(self) -> dict[str, Any]:
        spatial: dict[str, Any] = {"weights": self.weights.tolist()}
        if self.solver:
            costs = dict(zip(TISSUES, self.solver.costs.tolist(), strict=True))
            spatial = {"beta": self.solver.beta, "costs": costs}
        return {"subvoxels": self._subdivision.size, **spatial}

    def _refit_from_samples(self, solver: "MonteCarloSolver", moments: Array) -> None:
        """The M-step of Monte Carlo EM, in the stages of the solver's schedule."""
        schedule, before = solver.schedule, self.means
        moments = schedule.statistic("moments", moments)
        if self._first_sizes is None:
            sizes = np.linalg.det(self.covariances) ** (1 / self.means.shape[1])
            self._first_sizes = (sizes / sizes.max())[:, None, None]
        # Equation 4 goes only 1 / M of the way, and repeating it costs nothing beside sampling.
        for _ in range(2 * self._subdivision.size):
            self._update_tissues(moments)
        if schedule.searching:
            # A tissue that is free to widen would swallow its neighbours' mixtures, and keep them.
            amounts = moments[:, 0, 0] @ self._shares + 1e-9
            shared = np.average(self.covariances / self._first_sizes, axis=0, weights=amounts)
            self.covariances = shared * self._first_sizes
            self.means = before + _STRIDE * (self.means - before)
        solver.refit()
        schedule.advance(self._watched())
        self.settled = schedule.finished

    def _update_tissues(self, moments: Array) -> None:
        size = self._subdivision.size
        self.means, covariances = update_tissues(moments, self._shares, size, self.means, self.covariances)
        self.covariances = covariances + self.ridge / size

    def _tie(self, weights: Array) -> Array:
        """Equation 5."""
        return weights

    def _watched(self) -> Array:
        """Every parameter, on scales where the same change matters about as much."""
        spatial = [self.solver.beta, *self.solver.costs] if self.solver else self.weights
        widths = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))
        return np.append([self.means / self._spread, np.log(widths)], spatial)


class UniformSubvoxelModel(SubvoxelModel):
    """Model B, in which all mixtures of two tissues are equally likely."""

    def _tie(self, weights: Array) -> Array:
        mixed = weights[self._pure :].reshape(len(self._subdivision.pairs), -1)
        mixed[:] = mixed.mean(axis=1, keepdims=True)
        return weights


def class_moments(values: Array, memberships: Array) -> Array:
    """Each class's weighted sum of z z', where z is 1 followed by a site's channels, if it has them all."""

    def add_up(start: int, stop: int) -> Array:
        z = np.vstack([np.ones(stop - start), values[:, start:stop]])
        z[:, ~np.isfinite(z).all(axis=0)] = 0
        return memberships[:, start:stop].astype(np.float64) @ (z[:, None] * z).reshape(len(z) ** 2, -1).T

    sums = run_slabs(add_up, values.shape[1], slabs=1 + values.shape[1] // 8192)
    return np.sum(sums, axis=0).reshape(len(memberships), len(values) + 1, -1)


def update_tissues(
    moments: Array, shares: Array, size: int, means: Array, covariances: Array
) -> tuple[Array, Array]:
    """Equations 3 and 4, from ``class_moments`` and (class, tissue) shares. An empty tissue is kept."""
    counts, precisions = moments[:, 0, 0], np.linalg.inv(np.tensordot(shares, covariances, 1))
    # Maps z to the precision times the residual, which is what tau and Lambda are made of.
    to_pull = np.concatenate([-precisions @ (shares @ means)[:, :, None], precisions], axis=2)
    pulls = to_pull @ moments
    excess = pulls @ to_pull.transpose(0, 2, 1) - counts[:, None, None] * precisions
    amounts = counts @ shares
    weights = (shares * (amounts > 1) / np.maximum(amounts, 1)).T
    shifts = covariances @ (weights @ pulls[:, :, 0])[:, :, None]
    growth = covariances @ np.tensordot(weights, excess, 1) @ covariances - shifts * shifts.transpose(0, 2, 1)
    return means + shifts[:, :, 0], covariances + (growth + growth.transpose(0, 2, 1)) / (2 * size)
