"""The Jacobian determinant that makes warped tissue maps keep the tissue's volume."""

import numpy as np
from numpy import float32

from .._jit import inline, kernel
from .._threads import run_slabs
from ..registration import Transform, resample
from ..registration._field import multiply
from ..volume import Array, Grid


def jacobian_on(transform: Transform, grid: Grid) -> Array:
    """The moving volume per unit of fixed volume in each voxel of ``grid``, from where its corners go."""
    out = np.full(grid.shape, abs(np.linalg.det(transform.affine[:3, :3])), np.float32)
    if transform.field is not None:
        field = transform.field.with_data(multiply(np.linalg.inv(grid.affine), transform.field.data))

        def fill(start: int, stop: int) -> None:
            to_grid = np.eye(4)
            to_grid[:3, 3] = start - 0.5, -0.5, -0.5
            corners = Grid((stop - start + 1, grid.shape[1] + 1, grid.shape[2] + 1), grid.affine @ to_grid)
            _scale_by_volume(resample(field, corners, extend=True).data, out[start:stop])

        run_slabs(fill, grid.shape[0], slabs=8)
    return out


@inline
def _slopes(u: Array, c: int, i: int, j: int, k: int) -> tuple[float32, float32, float32]:
    """Of one component, the mean of a voxel's four edges along each axis."""
    a, b, d, e = u[c, i, j, k], u[c, i, j, k + 1], u[c, i, j + 1, k], u[c, i, j + 1, k + 1]
    f, g, h, m = u[c, i + 1, j, k], u[c, i + 1, j, k + 1], u[c, i + 1, j + 1, k], u[c, i + 1, j + 1, k + 1]
    quarter = float32(0.25)
    return (
        quarter * (f + g + h + m - a - b - d - e),
        quarter * (d + e + h + m - a - b - f - g),
        quarter * (b + e + g + m - a - d - f - h),
    )


@kernel
def _scale_by_volume(u: Array, out: Array) -> None:
    one = float32(1)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y, z = _slopes(u, 0, i, j, k), _slopes(u, 1, i, j, k), _slopes(u, 2, i, j, k)
                out[i, j, k] *= (
                    (x[0] + one) * ((y[1] + one) * (z[2] + one) - y[2] * z[1])
                    - x[1] * (y[0] * (z[2] + one) - y[2] * z[0])
                    + x[2] * (y[0] * z[1] - (y[1] + one) * z[0])
                )
