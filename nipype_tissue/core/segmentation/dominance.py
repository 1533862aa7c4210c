"""The probability that a tissue fills most of a voxel, which is not its fraction."""

import numpy as np
from scipy.special import ndtr

from ..volume import Array
from .densities import evaluate
from .fit import TissueFit


def dominance(fit: TissueFit) -> Array:
    """(tissue, site) probabilities. A mixture changes sides at the midpoint of its tissues' means."""
    mixed = [voxel_class for voxel_class in fit.classes if voxel_class.continuous]

    def past_midpoint(values: Array, channels: Array) -> Array:
        rows = np.empty((len(mixed), values.shape[1]))
        for row, voxel_class in zip(rows, mixed, strict=True):
            pair = list(voxel_class.tissues)
            start, end = fit.means[pair][:, channels]
            direction = np.linalg.solve(
                fit.covariances[pair].mean(axis=0)[np.ix_(channels, channels)], end - start
            )
            length = np.sqrt(max(direction @ (end - start), 1e-6))
            row[:] = ndtr(direction @ (values - (start + end)[:, None] / 2) / length)
        return rows

    if fit.shares is None:
        past = evaluate(past_midpoint, fit.values)
    else:
        steps = np.array([np.diff(fit.means[list(c.tissues)], axis=0)[0] for c in mixed])
        lengths = np.sqrt((steps * np.linalg.solve(fit.covariances[0], steps.T).T).sum(axis=1))
        past = ndtr((fit.shares - np.float32(0.5)) * lengths[:, None].astype(np.float32))
    seconds = dict(zip(mixed, past, strict=True))
    result = np.zeros((len(fit.means), len(fit.lattice)), np.float32)
    for voxel_class, posterior in zip(fit.classes, fit.posteriors, strict=True):
        if voxel_class.continuous:
            shares = [1 - seconds[voxel_class], seconds[voxel_class]]
        else:
            shares = [voxel_class.composition[tissue] for tissue in voxel_class.tissues]
        for tissue, share in zip(voxel_class.tissues, shares, strict=True):
            result[tissue] += posterior * share
    result *= result > 1e-4
    return result / np.maximum(result.sum(axis=0), np.float32(1e-20))
