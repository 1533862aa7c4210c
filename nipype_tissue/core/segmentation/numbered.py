"""The EM loop on classes that are told apart by number, as the drop-ins ask for them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..volume import Array
from ._loop import Loop
from ._solvers import SOLVERS
from ._spatial import SpatialPrior
from .classes import indicators, mixture, pure
from .densities import evaluate, unmixing_log_densities
from .fit import TissueFit
from .lattice import Lattice
from .models import Samples
from .models.numbered import ClassPriors, NumberedModel, Settings
from .thresholds import histogram_thresholds

_OTSU_BINS = 200
_SHARED_CLASS = 0.5  # what a mixture gains from a neighbour that is purely one of its two classes


def otsu_labels(values: Array, count: int) -> Array:
    """Class indices by Otsu's thresholds on the first channel, over its whole range."""
    first = np.nan_to_num(values[0])
    return histogram_thresholds(*np.histogram(first, _OTSU_BINS), count).searchsorted(first)


def kmeans_labels(values: Array, count: int, start: Sequence[float] | None = None) -> Array:
    """Class indices by K-means on the first channel, from these centres or from evenly spaced ones."""
    first = np.nan_to_num(values[0])
    ordered = np.sort(first).astype(np.float64)
    sums = np.concatenate([[0], ordered.cumsum()])
    centres = np.sort(start) if start else np.linspace(ordered[0], ordered[-1], 2 * count + 1)[1::2]
    for _ in range(200):
        cuts = np.array([0, *ordered.searchsorted((centres[:-1] + centres[1:]) / 2, "right"), len(first)])
        sizes = np.diff(cuts)
        centres = np.where(sizes > 0, np.diff(sums[cuts]) / np.maximum(sizes, 1), centres)
    return ((centres[:-1] + centres[1:]) / 2).searchsorted(first)


def fit_classes(
    lattice: Lattice, values: Array, start: Array, settings: Settings, priors: ClassPriors | None = None
) -> TissueFit:
    """Fit Gaussians to (channel, site) values, starting from (class, site) weights."""
    names = tuple(str(number) for number in range(1, len(start) + 1))
    labels = np.where(start.any(axis=0), start.argmax(axis=0), -1)
    samples = Samples(lattice, np.empty(0), values, labels, np.zeros(len(values)), priors is not None, names)
    model = NumberedModel(samples, settings, priors)
    loop = Loop(lattice, values, model, model.solve, model.spatial_prior)
    loop.state[:] = indicators(labels, len(names))
    # Each class starts from the sites where it leads: an atlas's blurred edges would widen them all.
    model.fit_tissues(values, start * loop.state)
    posteriors = loop.run(settings.iterations)
    return TissueFit(lattice, model.classes, posteriors, values, model.means, model.covariances)


def by_intensity(fit: TissueFit) -> TissueFit:
    """A fit of pure classes, renumbered from the darkest in the first channel."""
    order = np.argsort(fit.means[:, 0], kind="stable")
    return replace(
        fit, posteriors=fit.posteriors[order], means=fit.means[order], covariances=fit.covariances[order]
    )


def with_mixtures(fit: TissueFit, beta: float) -> TissueFit:
    """A fit of pure classes, with the voxels classified again now that each class may mix with the next."""
    names = [voxel_class.name for voxel_class in fit.classes]
    classes = tuple(
        mixture(kind // 2, kind // 2 + 1, names) if kind % 2 else pure(kind // 2, names)
        for kind in range(2 * len(names) - 1)
    )
    # Mixed voxels widen the classes, so the narrowest is nearest to the noise.
    noise = min(fit.covariances, key=np.linalg.det)
    evidence = evaluate(partial(unmixing_log_densities, classes, fit.means, noise), fit.values)
    rewards = np.eye(len(classes)) + _SHARED_CLASS * (np.eye(len(classes), k=1) + np.eye(len(classes), k=-1))
    solve, prior = SOLVERS["mean-field"], SpatialPrior(rewards, beta)
    posteriors = solve(fit.lattice, prior, evidence, np.zeros_like(evidence), True)
    return replace(fit, classes=classes, posteriors=posteriors, covariances=np.array([noise] * len(names)))
