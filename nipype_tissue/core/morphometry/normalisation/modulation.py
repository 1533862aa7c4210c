"""Warped tissue maps that keep the tissue's volume."""

import numpy as np

from ...numerics.filters import separable
from ...numerics.threads import run_chunks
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
    centres, corners = (
        _half(fractions, transform, points) for points in (grid, Grid(grid.shape, grid.affine @ to_corners))
    )
    for total, half in zip(centres, corners, strict=True):
        total += separable(half, [_BOTH_CORNERS] * 3)
    return centres


def _half(fractions: Volume, transform: Transform, points: Grid) -> Array:
    warped, plane = resample(fractions, points, transform).data, points.shape[1] * points.shape[2]
    filled = run_chunks(lambda part: (warped[:, part] != 0).any(axis=0), points.shape[0], width=plane)
    volumes = jacobian_on(transform, points, np.concatenate(filled))

    def scale(part: slice) -> None:
        warped[:, part] *= np.float32(0.5) * volumes[part]

    run_chunks(scale, points.shape[0], width=plane)
    return warped
