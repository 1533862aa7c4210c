"""The space halfway between two visits, from which each is resampled once (Reuter et al. 2012)."""

from dataclasses import dataclass

import numpy as np

from ..registration import Transform, resample
from ..registration.resampling import Interpolation
from ..volume import Array, Grid, Volume, to_world
from ._cubic import cubic_at

SIGNS = (-1, 1)
"""The direction from the halfway space to the earlier and to the later visit."""


@dataclass(frozen=True, eq=False)
class Halfway:
    """A halfway point ``x`` lies at ``affines[n] @ (x + SIGNS[n] * shift(x))`` in visit ``n``."""

    affines: tuple[Array, Array]
    shift: Volume | None = None

    @classmethod
    def of(cls, rigid: Array) -> "Halfway":
        """Split the rigid transform from the earlier visit's points to the later one's."""
        half = np.eye(4)
        left, _, right = np.linalg.svd(rigid[:3, :3] + np.eye(3))
        left[:, 2] *= np.linalg.det(left @ right)
        half[:3, :3] = left @ right
        half[:3, 3] = np.linalg.lstsq(half[:3, :3] + np.eye(3), rigid[:3, 3])[0]
        return cls((np.linalg.inv(half), rigid @ np.linalg.inv(half)))

    @property
    def growth(self) -> float:
        """The later volume per unit of the earlier one, by the affines alone."""
        return float(np.linalg.det(self.affines[1]) / np.linalg.det(self.affines[0]))

    def transform(self, visit: int, grid: Grid, moving: Grid) -> Transform:
        field = self.shift and self.shift.with_data(SIGNS[visit] * self.shift.data)
        return Transform(grid, moving, self.affines[visit], field)

    def carry(self, visit: int, volume: Volume, grid: Grid) -> Array:
        """A visit's map on a halfway grid."""
        return resample(volume, grid, self.transform(visit, grid, volume.grid)).data

    def carry_labels(self, visit: int, labels: Volume, grid: Grid) -> Array:
        return resample(labels, grid, self.transform(visit, grid, labels.grid), interpolation="nearest").data

    def carry_mean(self, volumes: list[Volume], grid: Grid) -> Array:
        mean = self.carry(0, volumes[0], grid)
        mean += self.carry(1, volumes[1], grid)
        mean *= np.float32(0.5)
        return mean

    def carry_back(
        self, visit: int, volume: Volume, grid: Grid, interpolation: Interpolation = "linear"
    ) -> Array:
        """A halfway map on a visit's grid. The opposite shift stands in for the shift's inverse."""
        affine, field = self.affines[visit], None
        if self.shift:
            turned = np.tensordot(-SIGNS[visit] * affine[:3, :3].astype(np.float32), self.shift.data, 1)
            field = Volume(turned, affine @ self.shift.affine)
        back = Transform(grid, volume.grid, np.linalg.inv(affine), field)
        return resample(volume, grid, back, interpolation=interpolation).data

    def sample(self, images: list[Volume], points: Array, shifts: Array | float = 0.0) -> list[Array]:
        """Both images at (3, n) halfway points, each moved by its sign times ``shifts``."""
        return [
            cubic_at(image, affine, points + sign * shifts)
            for image, affine, sign in zip(images, self.affines, SIGNS, strict=True)
        ]

    def grid_around(self, brains: list[Volume], spacing: float, margin: float) -> Grid:
        """A halfway grid around both brains, whose axes run superior, anterior and right."""
        points = np.vstack(
            [
                to_world(
                    np.linalg.inv(affine) @ brain.affine, 3 * np.argwhere(brain.data[::3, ::3, ::3] > 0.5)
                )
                for brain, affine in zip(brains, self.affines, strict=True)
            ]
        )
        low = np.floor((points.min(axis=0) - margin) / spacing)
        high = np.ceil((points.max(axis=0) + margin) / spacing)
        affine = np.eye(4)
        affine[:3] = spacing * np.column_stack([np.eye(3)[::-1], low])
        return Grid(tuple(int(n) for n in (high - low + 1)[::-1]), affine)
