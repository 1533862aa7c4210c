"""The gain of each slice. In a 2-D acquisition, crosstalk and motion make neighbouring slices differ."""

import numpy as np

from ..tissues import CSF, GM, WM
from ..volume import Array
from ._lattice import Lattice

_THICK = 1.8  # slices this many times thicker than a pixel is wide were acquired one by one
_SMOOTHNESS = 1.0
_SLIGHT = 0.02  # of the largest slice: one with less brain than this says little of its gain
_TOLERANCE = 0.1  # of a log intensity


def slice_axis(spacing: Array) -> int | None:
    """The axis across the slices, or None for a 3-D acquisition."""
    return int(spacing.argmax()) if spacing.max() > max(_THICK * spacing.min(), 1.4) else None


def slice_gains(values: Array, expected: Array, lattice: Lattice, axis: int) -> Array:
    """Log gains that broadcast against the grid, from a channel's values and the (tissue, site) priors.

    What changes slowly across the slices is left to the bias field, and to anatomy.
    """
    part, count = lattice.box[axis], lattice.grid.shape[axis]
    slices = part.start + part.step * lattice.indices(slice(None))[axis].astype(np.intp)
    seen = values > 0
    trust = seen * (expected[WM] + 0.3 * expected[GM]) ** 2 * (1 - expected[CSF]) ** 4
    logs = np.log(np.where(seen, values, np.float32(1)))
    weighted = expected * trust
    logs -= np.linalg.lstsq(weighted @ expected.T, weighted @ logs, rcond=None)[0] @ expected
    gains = np.zeros(count)
    for _ in range(3):
        weights = trust / (1 + np.square((logs - gains[slices]) / _TOLERANCE)) ** 2
        support = np.bincount(slices, weights, count)
        gains = np.bincount(slices, weights * logs, count) / (support + 1e-6)
    support = support / (support.max() + 1e-30)
    bends = np.diff(np.eye(count), 2, axis=0)
    slow = np.linalg.solve(np.diag(support + 1e-6) + _SMOOTHNESS * bends.T @ bends, support * gains)
    gains = (gains - slow) * support / (support + _SLIGHT)
    return gains.astype(np.float32).reshape([-1 if a == axis else 1 for a in range(3)])
