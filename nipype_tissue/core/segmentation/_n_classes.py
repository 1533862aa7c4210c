"""Any number of Gaussian classes that are told apart by number, not named as tissues."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..volume import Array
from ._classes import indicators
from ._densities import evaluate, gaussian_log_density, mixture_log_density
from ._lattice import Lattice
from ._moments import weighted_moments
from ._spatial import SpatialPrior
from ._sweeps import sweep
from .thresholds import kmeans, nearest_centre, otsu_thresholds

_SHARED_CLASS = 0.5  # what a mixture gains from a neighbour with which it shares a class


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How the Markov random field is solved, and when the fit stops."""

    beta: float = 0.0
    """What a class gains from each neighbour of its own kind 1 mm away."""
    neighbours: int = 6
    sweeps: int = 1
    synchronous: bool = False
    """Update all sites from the last sweep's labels."""
    iterations: int = 5
    tolerance: float = 1e-3
    """The least change of the mean largest posterior that is worth another iteration."""


@dataclass(frozen=True, eq=False)
class ClassPriors:
    """(class, site) probabilities. ``weight`` runs from 0, for no say, to 1, for all the say."""

    probabilities: Array
    weight: float
    rescale: bool = True
    """Multiply each map by its class's share of the mask."""


@dataclass(frozen=True, eq=False)
class Classes:
    """(class, channel) means, (class, channel, channel) covariances and (class, site) posteriors."""

    means: Array
    covariances: Array
    posteriors: Array

    def by_intensity(self) -> "Classes":
        """Darkest first, in the first channel."""
        order = np.argsort(self.means[:, 0], kind="stable")
        return Classes(self.means[order], self.covariances[order], self.posteriors[order])


def otsu_labels(values: Array, count: int) -> Array:
    """Class indices from the first channel of (channel, site) values."""
    return otsu_thresholds(values[0], count).searchsorted(values[0])


def kmeans_labels(values: Array, count: int, start: Sequence[float] | None = None) -> Array:
    """Class indices by K-means, which ``start`` seeds with centres in the first channel."""
    scale = np.nanstd(values, axis=1)
    if start is None:
        return nearest_centre(values, kmeans(values[:, np.isfinite(values).all(axis=0)], count), scale)
    few = values[:, :: 1 + values.shape[1] // 50_000]
    centres = np.tile(np.nanmean(few, axis=1, dtype=np.float64), (count, 1))
    centres[:, 0] = start
    for _ in range(100):
        before = centres.copy()
        for centre, members in zip(
            centres, indicators(nearest_centre(few, before, scale), count), strict=True
        ):
            if moments := weighted_moments(few, members):
                centre[:] = moments[0]
        if np.array_equal(before, centres):
            break
    return nearest_centre(values, centres, scale)


def fit_classes(
    lattice: Lattice, values: Array, start: Array, settings: Settings, priors: ClassPriors | None = None
) -> Classes:
    """The finite mixture of Avants et al. (2011), from (class, site) weights.

    A posterior is proportional to ``prior ** weight * (likelihood * field) ** (1 - weight)``.
    """
    count, trust = len(start), 1 - priors.weight if priors else 1.0
    spatial = SpatialPrior(np.eye(count), trust * settings.beta, settings.neighbours)
    log_priors = np.log(np.maximum(priors.probabilities, 1e-30)) if priors else None
    # Each class starts from the sites where it leads: an atlas's blurred edges would widen them all.
    state = indicators(start.argmax(axis=0), count) * start.any(axis=0)
    classes, certainty = replace(_moments(values, start * state), posteriors=start), 0.0
    for _ in range(max(settings.iterations, 1)):
        evidence = _log_densities(values, classes)
        if priors:
            shares = classes.posteriors.mean(axis=1, keepdims=True) if priors.rescale else np.float32(1)
            evidence *= np.float32(trust)
            evidence += np.float32(priors.weight) * (log_priors + np.log(shares + np.float32(1e-6)))
        for _ in range(settings.sweeps):
            updated = np.empty_like(state) if settings.synchronous else state
            sweep(lattice, spatial, evidence, state, hard=True, out=updated)
            state = updated
        sweep(lattice, spatial, evidence, state, out=evidence)
        classes = _moments(values, evidence, classes)
        before, certainty = certainty, float(evidence.max(axis=0).mean(dtype=np.float64))
        if abs(certainty - before) < settings.tolerance:
            break
    return classes


def unmix(lattice: Lattice, values: Array, classes: Classes, beta: float) -> tuple[Array, Array]:
    """(class, site) fractions, if each class mixes with the next, and each site's likeliest kind.

    Kind ``2 c`` is pure class ``c``, and kind ``2 c + 1`` is its mixture with class ``c + 1``.
    """
    count = len(classes.means)
    kinds = 2 * count - 1
    # Mixed voxels widen the classes, so the narrowest is nearest to the noise.
    noise = min(classes.covariances, key=np.linalg.det)

    def densities_and_shares(values: Array, channels: Array) -> Array:
        means, covariance = classes.means[:, channels], noise[np.ix_(channels, channels)]
        rows = np.empty((kinds + count - 1, values.shape[1]))
        for c in range(count):
            rows[2 * c] = gaussian_log_density(values, means[c], covariance)
        for c in range(count - 1):
            rows[2 * c + 1], rows[kinds + c] = mixture_log_density(values, means[c], means[c + 1], covariance)
        return rows

    evidence, shares = np.split(evaluate(densities_and_shares, values), [kinds])
    rewards = np.eye(kinds) + _SHARED_CLASS * (np.eye(kinds, k=1) + np.eye(kinds, k=-1))
    posteriors = np.zeros_like(evidence)
    for _ in range(2):
        sweep(lattice, SpatialPrior(rewards, beta), evidence, posteriors)
    fractions = posteriors[::2].copy()
    fractions[:-1] += posteriors[1::2] * (1 - shares)
    fractions[1:] += posteriors[1::2] * shares
    fractions *= fractions > 1e-4
    return fractions / fractions.sum(axis=0), posteriors.argmax(axis=0)


def _moments(values: Array, weights: Array, before: Classes | None = None) -> Classes:
    """A class that weighs nothing stays as it was, or at first is as wide as the whole image."""
    variance = np.maximum(np.nanvar(values[:, ::7], axis=1, dtype=np.float64), 1e-30)
    if before is None:
        mean = np.nanmean(values, axis=1, dtype=np.float64)
        before = Classes(
            np.tile(mean, (len(weights), 1)), np.array([np.diag(variance)] * len(weights)), weights
        )
    classes = replace(
        before, means=before.means.copy(), covariances=before.covariances.copy(), posteriors=weights
    )
    for c, members in enumerate(weights):
        if moments := weighted_moments(values, members):
            classes.means[c], classes.covariances[c] = moments[0], moments[1] + np.diag(1e-4 * variance)
    return classes


def _log_densities(values: Array, classes: Classes) -> Array:
    def rows(values: Array, channels: Array) -> Array:
        block = np.ix_(channels, channels)
        pairs = zip(classes.means[:, channels], classes.covariances, strict=True)
        return np.stack([gaussian_log_density(values, mean, spread[block]) for mean, spread in pairs])

    return evaluate(rows, values)
