"""Warped tissue maps that keep the tissue's volume."""

import numpy as np

from ...numerics.filters import separable
from ...registration import Transform, resample
from ...volume import Array, Grid, Volume
from ._fields import jacobian_on

_BOTH_CORNERS = np.array([0, 0.5, 0.5])


def modulate(fractions: Volume, transform: Transform, grid: Grid) -> Array:
    """A (tissue, i, j, k) stack on ``grid``, times the Jacobian determinant (Good et al. 2001).

    The product changes within a voxel, so half is taken at its centre and half at its corners. At the
    centres alone, its sum misses the native volume by as much as 1 %.
    """
    to_corners = np.eye(4)
    to_corners[:3, 3] = -0.5
    halves = []
    for points in (grid, Grid(grid.shape, grid.affine @ to_corners)):
        warped = resample(fractions, points, transform).data
        warped *= np.float32(0.5) * jacobian_on(transform, points, np.asarray(warped.any(axis=0)))
        halves.append(warped)
    for centres, corners in zip(*halves, strict=True):
        centres += separable(corners, [_BOTH_CORNERS] * 3)
    return halves[0]
