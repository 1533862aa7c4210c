"""The downsampling model of Van Leemput et al. (2003): a voxel is the sum of M pure subvoxels.

Means and covariances are those of whole pure voxels, which are M times the paper's.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ....errors import InputError
from ....methods import Method
from ..._threads import run_slabs
from ...tissues import TISSUES
from ...volume import Array
from ..densities import evaluate, gaussian_log_density
from ..subvoxels import Subdivision, subvoxel_counts
from .base import IntensityModel, Samples

if TYPE_CHECKING:
    from ..monte_carlo import MonteCarloSolver

# Changes in one iteration, of the logs of the tissues' widths and of the spatial parameters.
_TOLERANCE, _DRIFT = 2e-4, 2e-3
_WINDOW, _AVERAGED = 8, 4  # fewest iterations over which drift is judged, and then averaged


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
                raise InputError("the Monte Carlo solver needs every voxel's neighbours; set sampling_mm to 0")
            from ..monte_carlo import MonteCarloSolver

            self.solver = MonteCarloSolver(self._subdivision, method)
        self._moments, self._history, self._averaged = np.zeros(()), [self._watched()], 0

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        """Equation 1."""
        means = self._shares @ self.means[:, channels]
        covariances = np.tensordot(self._shares, self.covariances[:, channels][:, :, channels], 1)
        return np.stack([gaussian_log_density(values, *pair) for pair in zip(means, covariances, strict=True)])

    def log_likelihood(self, values: Array) -> Array:
        """Without a Markov random field, the classes' weights are the prior (equation 2)."""
        log_priors = 0 if self.solver else np.log(np.maximum(self.weights, 1e-12))[:, None]
        return evaluate(lambda part, channels: self.class_log_densities(part, channels) + log_priors, values)

    def pure_weights(self, memberships: Array) -> Array:
        weights = np.zeros((3, memberships.shape[1]), np.float32)
        weights[list(self._subdivision.tissues)] = memberships[: self._pure]
        return weights

    def refit(self, values: Array, memberships: Array) -> None:
        # Stochastic approximation EM: once the estimates stop drifting, earlier samples are kept.
        step = 1 / (1 + self._averaged)
        self._moments = (1 - step) * self._moments + step * class_moments(values, memberships)
        # Equation 4 goes only 1 / M of the way, and costs nothing beside an E-step.
        for _ in range(2 * self._subdivision.size):
            self.means, self.covariances = update_tissues(
                self._moments, self._shares, self._subdivision.size, self.means, self.covariances
            )
            self.covariances += self.ridge / self._subdivision.size
        if self.solver:
            self.solver.refit(step)
        else:
            self.weights = self._tie(memberships.mean(axis=1, dtype=np.float64))
        self._history.append(self._watched())
        changes = np.diff(self._history, axis=0)[-max(_WINDOW, len(self._history) // 3) :]
        if not self.solver:
            self.settled = bool(np.abs(changes[-1]).max() < _TOLERANCE)
        elif self._averaged or (len(changes) >= _WINDOW and not _drifting(changes)):
            self._averaged += 1
            self.settled = self._averaged > _AVERAGED

    def estimates(self) -> dict[str, Any]:
        spatial: dict[str, Any] = {"weights": self.weights.tolist()}
        if self.solver:
            costs = dict(zip(TISSUES, self.solver.costs.tolist(), strict=True))
            spatial = {"beta": self.solver.beta, "costs": costs}
        return {"subvoxels": self._subdivision.size, **spatial}

    def _tie(self, weights: Array) -> Array:
        """Equation 5."""
        return weights

    def _watched(self) -> Array:
        spatial = [self.solver.beta, *self.solver.costs] if self.solver else self.weights
        return np.append(np.log(np.diagonal(self.covariances, axis1=1, axis2=2)) / 2, spatial)


class UniformSubvoxelModel(SubvoxelModel):
    """Model B, in which all mixtures of two tissues are equally likely."""

    def _tie(self, weights: Array) -> Array:
        mixed = weights[self._pure :].reshape(len(self._subdivision.pairs), -1)
        mixed[:] = mixed.mean(axis=1, keepdims=True)
        return weights


def _drifting(changes: Array) -> bool:
    """Whether any parameter's (iteration, parameter) changes add up to more than their noise explains."""
    return bool((np.abs(changes.mean(axis=0)) > _DRIFT + changes.std(axis=0) / np.sqrt(len(changes))).any())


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
    """Equations 3 and 4, from ``class_moments`` and (class, tissue) shares. An empty tissue stays as it is."""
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
