"""Any number of Gaussians that stand for no named tissue: the mixture of Avants et al. (2011)."""

from dataclasses import dataclass

import numpy as np

from ...volume import Array
from .._spatial import SpatialPrior
from .._sweeps import sweep
from ..classes import first_largest, indicators, pure
from ..densities import gaussian_log_density
from ..lattice import Lattice
from .base import IntensityModel, Samples

_LEAST_PRIOR = np.float32(1e-10)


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


@dataclass(frozen=True, eq=False)
class ClassPriors:
    """A posterior is proportional to ``prior ** weight * (likelihood * field) ** (1 - weight)``."""

    maps: Array
    """(class, site). They sum to 1, or to 0 where they say nothing."""
    weight: float
    are_labels: bool = False
    """Prior labels bear on the posteriors, but not on the sweeps before them."""
    proportions: bool = True
    """In the posteriors, multiply each map by its class's share of the mask."""
    threshold: float = 0.0
    """Where the products sum to no more than this, the first sweep's label is the prior."""


class NumberedModel(IntensityModel):
    """One Gaussian for each class, with the E-step and the stopping rule of Atropos."""

    def __init__(self, samples: Samples, settings: Settings, priors: ClassPriors | None) -> None:
        super().__init__(samples)
        self.classes = tuple(pure(tissue, self.tissues) for tissue in range(len(self.tissues)))
        self._settings, self._priors = settings, priors
        self._trust = 1 - priors.weight if priors else 1.0
        self._first_labels: Array | None = None
        self._shares = indicators(samples.labels, len(self.classes)).mean(axis=1, dtype=np.float64)
        self._certainty, self._gain = -np.inf, np.inf

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        block = np.ix_(channels, channels)
        pairs = zip(self.means[:, channels], self.covariances, strict=True)
        return np.stack([gaussian_log_density(values, mean, spread[block]) for mean, spread in pairs])

    def log_likelihood(self, values: Array) -> Array:
        evidence = super().log_likelihood(values)
        evidence *= np.float32(self._trust)
        return evidence

    def spatial_prior(self) -> SpatialPrior:
        """A Potts field, with the say that the priors leave it."""
        beta = self._trust * self._settings.beta
        return SpatialPrior(np.eye(len(self.classes)), beta, self._settings.neighbours)

    def solve(
        self, lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, final: bool
    ) -> Array:
        """The posteriors given the neighbours' labels. Each site then takes its likeliest class."""
        priors, posteriors = self._priors, np.empty_like(evidence)
        if self._settings.sweeps:
            swept = (
                evidence + _log_power(priors.maps, priors) if priors and not priors.are_labels else evidence
            )
            certainty = 0.0
            for _ in range(self._settings.sweeps):
                _label_in_turn(lattice, prior, swept, state, posteriors)
                before, certainty = certainty, _certainty(posteriors)
                if certainty <= before:
                    break
        if priors:
            evidence += _log_power(self._posterior_priors(priors, state), priors)
        sweep(lattice, prior, evidence, state, out=posteriors)
        if not self._settings.sweeps:
            certainty = _certainty(posteriors)
        self._certainty, self._gain = certainty, certainty - self._certainty
        state[:] = indicators(first_largest(posteriors), len(state))
        return posteriors

    def refit(self, values: Array, memberships: Array) -> None:
        self.fit_tissues(values, memberships)
        self._shares = memberships.mean(axis=1, dtype=np.float64)

    def has_converged(self, change: Array, iterations: int) -> bool:
        return self._gain < self._settings.tolerance

    def _posterior_priors(self, priors: ClassPriors, state: Array) -> Array:
        if priors.are_labels:
            return priors.maps
        if self._first_labels is None:
            self._first_labels = state > 0
        shares = self._shares / self._shares.sum() if priors.proportions else np.full(1, 1 / len(state))
        products = priors.maps * shares.astype(np.float32)[:, None]
        total = products.sum(axis=0)
        return np.where(total > priors.threshold, products / (total + np.float32(1e-30)), self._first_labels)


def _label_in_turn(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array, out: Array) -> None:
    """A sweep of iterated conditional modes that keeps, in ``out``, the posteriors that it chose from."""
    for first, stop in lattice.independent_sets(prior.neighbours):
        sweep(lattice, prior, evidence, state, out=out, sets=[(first, stop)])
        state[:, first:stop] = indicators(first_largest(out[:, first:stop]), len(state))


def _log_power(maps: Array, priors: ClassPriors) -> Array:
    return np.float32(priors.weight) * np.log(np.maximum(maps, _LEAST_PRIOR))


def _certainty(posteriors: Array) -> float:
    return float(posteriors.max(axis=0).mean(dtype=np.float64))
