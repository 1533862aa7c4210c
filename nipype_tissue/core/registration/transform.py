"""A mapping from the points of one image to those of another."""

from dataclasses import dataclass

import numpy as np

from ..volume import Array, Grid, Volume, to_world
from .field import determinants, invert, multiply, sample_points


@dataclass(frozen=True, eq=False)
class Transform:
    """Takes a point ``x`` of the fixed image to ``affine @ (x + field(x))`` in the moving one.

    All is in RAS millimetres. ``field`` is a (3, i, j, k) displacement on a grid of its own in the
    fixed image's space; it is interpolated linearly, and its edge is repeated beyond that grid.
    """

    fixed: Grid
    moving: Grid
    affine: Array
    field: Volume | None = None

    def map_points(self, points: Array) -> Array:
        """Where fixed points of shape (n, 3) lie in the moving image."""
        points = np.array(points, np.float64, ndmin=2)
        if self.field is not None:
            points += sample_points(self.field, points)
        return to_world(self.affine, points)

    def inverse(self) -> "Transform":
        """The transform that takes moving points to fixed ones."""
        field = None
        if self.field is not None:
            # (A (1 + u))^-1 = A^-1 (1 + A v A^-1), where 1 + v inverts 1 + u.
            back = invert(self.field)
            field = Volume(multiply(self.affine, back.data), self.affine @ back.affine)
        return Transform(self.moving, self.fixed, np.linalg.inv(self.affine), field)

    def jacobian(self) -> Volume:
        """The moving volume per unit of fixed volume, on the field's grid; not positive where it folds."""
        scale = np.float32(np.linalg.det(self.affine[:3, :3]))
        if self.field is None:
            return Volume(np.full(self.fixed.shape, scale), self.fixed.affine)
        in_voxels = multiply(np.linalg.inv(self.field.affine), self.field.data)
        return self.field.with_data(scale * determinants(in_voxels))
