"""What a person wants to know of a fit: the histogram beside the model, and the contrast."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..numerics.threads import side_by_side
from ..tissues import CONTRAST_MEANS
from ..volume import Array
from ._moments import weighted_moments
from .classes import FOREIGN, LESION, pure
from .densities import unmixing_log_densities
from .em import Estimate
from .fit import TissueFit

_BINS = 128


def histogram_fit(estimate: Estimate) -> dict[str, Any]:
    """The first channel's density, and each class's model density times its share of the voxels."""
    fit = estimate.fit
    every = 1 + len(fit.lattice) // 300_000
    histogram, shares = side_by_side(
        lambda: _histogram(fit.values[0, ::every]), lambda: fit.posteriors[:, ::every].mean(axis=1)
    )
    density, edges = histogram
    centres = (edges[:-1] + edges[1:]) / 2
    # Averaged over each bin, since a class may be narrower than one.
    points = centres[:, None] + (np.arange(4) - 1.5) / 4 * (edges[1] - edges[0])
    densities = estimate.model.class_log_densities if fit.shares is None else partial(_overall, fit, every)
    curves = np.exp(densities(points.reshape(1, -1), np.array([0])))
    curves = curves.reshape(len(curves), _BINS, -1).mean(axis=2) * shares[:, None]
    names = np.array([voxel_class.name for voxel_class in fit.classes])
    return {
        "centres": centres.tolist(),
        "density": density.tolist(),
        "classes": {name: curves[names == name].sum(axis=0).tolist() for name in names.tolist()},
    }


def _histogram(values: Array) -> tuple[Array, Array]:
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.0005, 0.9995])
    return np.histogram(values, _BINS, (float(low), float(high)), density=True)


def _overall(fit: TissueFit, every: int, points: Array, channels: Array) -> Array:
    """Log densities of a model whose means are local: each tissue has the moments of its pure voxels."""
    means, covariances = fit.means[:, :1].copy(), fit.covariances[:, :1, :1].copy()
    for tissue in range(len(means)):
        weights = fit.posteriors[fit.classes.index(pure(tissue)), ::every]
        if (moments := weighted_moments(fit.values[:1, ::every], weights)) and moments[1].all():
            means[tissue], covariances[tissue] = moments
    rows = np.full((len(fit.classes), points.size), -np.log(np.ptp(points)))
    for row, kind in zip(rows, fit.classes, strict=True):
        if kind not in (FOREIGN, LESION):
            covariance = covariances[list(kind.tissues)].mean(axis=0)
            row[:] = unmixing_log_densities([kind], means, covariance, points, channels)[0]
    return rows


def likeliest_contrast(means: Sequence[float]) -> str:
    """The weighting whose typical GM, WM and CSF intensities are nearest to these, up to scale."""

    def gap(contrast: str) -> float:
        return float(np.std(np.log(np.maximum(means, 1e-2 * max(*means, 1e-30)) / CONTRAST_MEANS[contrast])))

    return min(CONTRAST_MEANS, key=gap)
