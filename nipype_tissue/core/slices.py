"""The gain of each slice. In a 2-D acquisition, crosstalk and motion make neighbouring slices differ."""

import numpy as np

from .numerics.filters import gaussian
from .volume import Array

_THICK = 1.8  # slices this many times thicker than a pixel is wide were acquired one by one
_WITHIN_MM = 25.0  # a head that moves between two passes gains on one side of a slice and loses on the other
_SLIGHT = 0.02  # of the most brain around any voxel: less says little of the gain
_TOLERANCE = 0.08  # of a log intensity


def slice_axis(spacing: Array) -> int | None:
    """The axis across the slices, or None for a 3-D acquisition."""
    return int(spacing.argmax()) if spacing.max() > max(_THICK * spacing.min(), 1.4) else None


def slice_gains(values: Array, trust: Array, spacing: Array, axis: int) -> Array:
    """The log gains of an (i, j, k) image, from the voxels where ``trust`` says that it is even brain.

    Each slice is compared with its two neighbours, so what changes slowly is left to the bias field.
    """
    logs = np.log(np.where(values > 0, values, np.float32(1)))
    logs, trust = (np.moveaxis(one, axis, 0) for one in (logs, trust * (values > 0)))
    steps, votes = np.zeros((2, *logs.shape), np.float32)
    steps[1:-1] = logs[1:-1] - (logs[:-2] + logs[2:]) / 2
    votes[1:-1] = trust[:-2] * trust[1:-1] * trust[2:]
    within, found = (0, *(_WITHIN_MM / np.delete(spacing, axis))), np.zeros_like(steps)
    for _ in range(4):
        weights = votes / np.square(1 + np.square((steps - found) / np.float32(_TOLERANCE)))
        support = gaussian(weights, within)
        found = gaussian(weights * steps, within) / (support + _SLIGHT * support.max() + np.float32(1e-20))
    # Where slices alternate, each is half that step from their mean.
    return np.moveaxis(found / 2, 0, axis)
