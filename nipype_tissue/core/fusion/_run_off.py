"""Decide between each voxel's leading labels, with what the whole target shows of each."""

import numpy as np

from ..volume import Array, Volume
from .intensities import shading

CANDIDATES = 3

_INTENSITY_WEIGHT = 0.5
_DEGREES = 4  # of Student's t: a structure holds stray voxels of other tissues
_LEAST_VARIANCE = 0.02  # of the brain's


def run_off(target: Volume, candidates: Array, votes: Array) -> Array:
    """The winning row of each column of (candidate, voxel) arrays, over the target's positive voxels.

    ``candidates`` are small whole numbers that stand for labels, and ``votes`` their shares. A share
    is multiplied by the likelihood of the voxel's intensity under that label in this scan. It is divided
    by the label's expected Dice, since a plain majority eats away small and uncertain structures.
    """
    count = int(candidates.max()) + 1

    def sums(weights: Array) -> Array:
        return np.bincount(candidates.ravel(), weights.ravel(), count) + 1e-30

    sure = np.square(votes)
    sureness = sums(sure)

    def average(values: Array) -> Array:
        return (sums(sure * values) / sureness).astype(np.float32)

    wanted = target.data > 0
    intensities, expected = target.data[wanted], np.zeros_like(target.data)
    expected[wanted] = average(intensities)[candidates[0]]
    intensities *= shading(target.with_data(expected), target.data)[wanted]

    squares = np.square(intensities - average(intensities)[candidates])
    variances = average(squares) + np.float32(_LEAST_VARIANCE)
    weights = (sums(votes) / sureness * variances ** (-_INTENSITY_WEIGHT / 2)).astype(np.float32)
    fit = (1 + squares / (_DEGREES * variances)[candidates]) ** (-_INTENSITY_WEIGHT * (_DEGREES + 1) / 2)
    return np.argmax(votes * weights[candidates] * fit, axis=0)
