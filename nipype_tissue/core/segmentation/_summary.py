"""What a person wants to know of a fit: the histogram beside the model, and the contrast."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._threads import side_by_side
from ..tissues import CONTRAST_MEANS
from ..volume import Array
from .em import Estimate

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
    curves = np.exp(estimate.model.class_log_densities(points.reshape(1, -1), np.array([0])))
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


def likeliest_contrast(means: Sequence[float]) -> str:
    """The weighting whose typical GM, WM and CSF intensities are nearest to these, up to scale."""

    def gap(contrast: str) -> float:
        return float(np.std(np.log(np.maximum(means, 1e-2 * max(*means, 1e-30)) / CONTRAST_MEANS[contrast])))

    return min(CONTRAST_MEANS, key=gap)
