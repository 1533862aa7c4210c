"""The voxels of a mask as a flat list, with the few operations that need their neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.filters import gaussian
from ..volume import Array, Grid

_DETAIL_VOXELS = 1.0
_DETAIL_PASSES = 3


@dataclass(frozen=True, eq=False)
class Sites:
    grid: Grid
    indices: Array
    """Flat, into the grid."""

    @classmethod
    def of(cls, mask: Array, grid: Grid) -> Self:
        return cls(grid, np.flatnonzero(mask))

    def points(self) -> Array:
        """(3, site), in the world."""
        _, rows, columns = self.grid.shape
        row, k = np.divmod(self.indices.astype(np.int32), columns)
        affine = self.grid.affine.astype(np.float32)
        return affine[:3, :3] @ np.array([*np.divmod(row, rows), k], np.float32) + affine[:3, 3:]

    def take(self, whole: Array) -> Array:
        """The values of an image, or of a stack, at the sites."""
        return whole.reshape(*whole.shape[:-3], -1).take(self.indices, axis=-1)

    def paint(self, values: Array) -> Array:
        """An image that is zero between the sites."""
        whole = np.zeros(self.grid.shape, values.dtype)
        whole.ravel()[self.indices] = values
        return whole

    def spread(self, values: Array, sigma: float) -> Array:
        """That image, smoothed by ``sigma`` voxels."""
        return gaussian(self.paint(values), sigma)

    def nearby(self, values: Array, sigma: float) -> Array:
        return self.take(self.spread(values, sigma))

    def neighbours(self, whole: Array) -> Iterator[tuple[Array, Array]]:
        """Along each axis, an image's values before and after the sites."""
        _, rows, columns = self.grid.shape
        for step in (rows * columns, columns, 1):
            yield whole.take(self.indices - step, mode="clip"), whole.take(self.indices + step, mode="clip")

    def box_around(self, chosen: Array, margin: int) -> tuple[Array, Array]:
        """For each voxel of a box around some sites, its place in this list, and whether it has one."""
        lines = [
            np.arange(max(line.min() - margin, 0), min(line.max() + margin + 1, size))
            for line, size in zip(
                np.unravel_index(self.indices[chosen], self.grid.shape), self.grid.shape, strict=True
            )
        ]
        wanted = np.ravel_multi_index(np.ix_(*lines), self.grid.shape)
        places = np.searchsorted(self.indices, wanted).clip(max=len(self.indices) - 1)
        return places, self.indices[places] == wanted

    def thinned(self) -> tuple["Sites", Array]:
        """The sites on every second voxel of each axis, and their places in this list."""
        box = np.s_[::2, ::2, ::2]
        places = self.paint(np.arange(1, len(self.indices) + 1, dtype=np.int32))[box]
        return Sites.of(places, self.grid.crop(box)), places[places > 0] - 1


class Detail:
    """Takes from values at the sites all that a local gain of ``image`` explains, as a bias field would.

    A gain that rises towards the brain's edge would otherwise pass for a larger brain.
    """

    def __init__(self, sites: Sites, image: Array, weights: Array | float = 1.0) -> None:
        self._sites, self._weighted = sites, weights * image
        self._per_power = image / (sites.nearby(self._weighted * image, _DETAIL_VOXELS) + np.float32(1e-6))

    def __call__(self, values: Array) -> Array:
        # Once is not enough at the mask's edge, where a mean is taken from one side.
        for _ in range(_DETAIL_PASSES):
            values = values - self._per_power * self._sites.nearby(self._weighted * values, _DETAIL_VOXELS)
        return values
