"""Any number of Gaussians that stand for no named tissue: the mixture of Avants et al. (2011)."""

from dataclasses import dataclass

import numpy as np

from ...volume import Array
from .._classes import first_largest, indicators, pure
from .._densities import gaussian_log_density
from .._lattice import Lattice
from .._spatial import SpatialPrior
from .._sweeps import sweep
from .base import IntensityModel, Samples

LEAST_PROBABILITY = 1e-10
"""Atropos raises every prior to this."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the posteriors are formed and when the fit stops. The defaults are those of Atropos."""

    beta: float = 0.3
    """What a class gains from each neighbour of its own kind 1 mm away."""
    neighbours: int = 26
    sweeps: int = 1
    """Of iterated conditional modes, before the posteriors. With none, all labels change at once."""
    iterations: int = 5
    tolerance: float = 1e-3
    """The least gain in the mean largest posterior that is worth another iteration."""
    prior_weight: float = 0.0
    """A posterior is proportional to ``prior ** weight * (likelihood * field) ** (1 - weight)``."""
    proportions: bool = False
    """Multiply each prior by its class's share of the mask."""


class NumberedModel(IntensityModel):
    """One Gaussian for each class, with the E-step and the stopping rule of Atropos."""

    def __init__(self, samples: Samples, settings: Settings) -> None:
        super().__init__(samples)
        self.classes = tuple(pure(tissue, self.tissues) for tissue in range(len(self.tissues)))
        self._settings = settings
        self._shares = indicators(samples.labels, len(self.classes)).mean(axis=1, dtype=np.float64)
        self._certainty, self._gain = -np.inf, np.inf

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        block = np.ix_(channels, channels)
        pairs = zip(self.means[:, channels], self.covariances, strict=True)
        return np.stack([gaussian_log_density(values, mean, spread[block]) for mean, spread in pairs])

    def log_likelihood(self, values: Array) -> Array:
        evidence = super().log_likelihood(values)
        evidence *= np.float32(1 - self._settings.prior_weight)
        return evidence

    def spatial_prior(self) -> SpatialPrior:
        """A Potts field, with the say that the priors leave it."""
        settings = self._settings
        beta = (1 - settings.prior_weight) * settings.beta
        return SpatialPrior(np.eye(len(self.classes)), beta, settings.neighbours)

    def solve(
        self, lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool
    ) -> Array:
        """The posteriors given the neighbours' labels. Each site then takes its likeliest class."""
        for _ in range(self._settings.sweeps):
            sweep(lattice, prior, evidence, state, hard=True)
        if self._settings.proportions:
            evidence += self._settings.prior_weight * np.log(self._shares + 1e-6, dtype=np.float32)[:, None]
        sweep(lattice, prior, evidence, state, out=evidence)
        state[:] = indicators(first_largest(evidence), len(state))
        return evidence

    def refit(self, values: Array, memberships: Array) -> None:
        self.fit_tissues(values, memberships)
        self._shares = memberships.mean(axis=1, dtype=np.float64)
        certainty = float(memberships.max(axis=0).mean(dtype=np.float64))
        self._certainty, self._gain = certainty, certainty - self._certainty

    def has_converged(self, change: Array, iterations: int) -> bool:
        return self._gain < self._settings.tolerance
