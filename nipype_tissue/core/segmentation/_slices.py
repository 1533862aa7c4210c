"""The gain of each slice. In a 2-D acquisition, crosstalk and motion make neighbouring slices differ."""

import numpy as np

from .._filters import gaussian
from ..registration import resample
from ..tissues import CSF, GM, WM
from ..volume import Array, Volume
from ._lattice import Lattice

_THICK = 1.8  # slices this many times thicker than a pixel is wide were acquired one by one
_WITHIN_MM = 25.0  # a head that moves between two passes gains on one side of a slice and loses on the other
_ACROSS = 1.2  # slices: what changes more slowly is left to the bias field, and to anatomy
_SLIGHT = 0.02  # of the most brain around any voxel: less says little of the gain
_TOLERANCE = 0.1  # of a log intensity
_GREY = 0.3


def slice_axis(spacing: Array) -> int | None:
    """The axis across the slices, or None for a 3-D acquisition."""
    return int(spacing.argmax()) if spacing.max() > max(_THICK * spacing.min(), 1.4) else None


def slice_gains(values: Array, expected: Array, lattice: Lattice, axis: int) -> Array:
    """Log gains on the whole grid, from a channel's values and the (tissue, site) priors."""
    seen = values > 0
    trust = seen * (expected[WM] + _GREY * expected[GM]) ** 2 * (1 - expected[CSF]) ** 4
    logs = np.log(np.where(seen, values, np.float32(1)))
    weighted = expected * trust
    logs -= np.linalg.lstsq(weighted @ expected.T, weighted @ logs, rcond=None)[0] @ expected
    across = np.arange(3) == axis
    within, gains = _WITHIN_MM / lattice.spacing * ~across, np.zeros(lattice.shape, np.float32)
    for _ in range(3):
        residuals = logs - lattice.from_box(gains)
        weights = trust / (1 + np.square(residuals / np.float32(_TOLERANCE))) ** 2
        support, sums = (gaussian(lattice.to_box(part), within) for part in (weights, weights * logs))
        slight = np.float32(_SLIGHT) * support.max() + np.float32(1e-20)
        slow = gaussian(sums, _ACROSS * across) / (gaussian(support, _ACROSS * across) + slight / 100)
        gains = (sums - slow * support) / (support + slight)
    return resample(Volume(gains, lattice.grid.crop(lattice.box).affine), lattice.grid, extend=True).data
