"""The voxels of a mask as a flat list of sites that know their neighbours."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..filters import gaussian
from ..volume import Array, Grid, bounding_box

# No two sites of one parity touch, so each parity can be updated in parallel and in any order.
_PARITIES = sorted(itertools.product((0, 1), repeat=3), key=lambda parity: sum(parity) % 2)
_REACH = {6: 1, 18: 2, 26: 3}


class Lattice:
    """Every ``step``-th voxel of ``mask``. Per-site arrays are (..., site), sorted by parity."""

    def __init__(self, mask: Array, grid: Grid, step: Sequence[int] = (1, 1, 1)) -> None:
        self.grid = grid
        self.box = tuple(
            slice(b.start, b.stop, int(s)) for b, s in zip(bounding_box(mask), step, strict=True)
        )
        self.spacing = grid.spacing * step
        inside = mask[self.box]
        self.shape = inside.shape
        padded = np.pad(inside, 1)
        cell_numbers = np.arange(padded.size, dtype=np.int32).reshape(padded.shape)
        views = [tuple(slice(p, None, 2) for p in parity) for parity in _PARITIES]
        groups = [cell_numbers[view][padded[view]] for view in views]
        #: Flat position of each site in the box, padded by one.
        self.cells = np.concatenate(groups)
        #: Sites ``parity_bounds[p]:parity_bounds[p + 1]`` share a parity.
        self.parity_bounds = np.cumsum([0, *map(len, groups)])
        #: The site in each padded cell, or -1.
        self.site_at = np.full(padded.size, -1, np.int32)
        self.site_at[self.cells] = np.arange(len(self.cells), dtype=np.int32)
        self._padded_shape = padded.shape

    def __len__(self) -> int:
        return len(self.cells)

    def neighbours(self, count: int) -> tuple[Array, Array]:
        """Cell offsets of the 6, 18 or 26 neighbours, and their distances in mm."""
        steps = np.array(
            [s for s in itertools.product((-1, 0, 1), repeat=3) if 0 < np.abs(s).sum() <= _REACH[count]]
        )
        _, rows, columns = self._padded_shape
        return steps @ np.array([rows * columns, columns, 1]), np.linalg.norm(steps * self.spacing, axis=1)

    def within(self, region: Grid) -> tuple[Array, Grid]:
        """The block of cells that covers ``region``: the site in each, or -1, and their grid."""
        grid = self.grid.crop(self.box)
        corners = np.array(list(itertools.product(*((0, n - 1) for n in region.shape), (1,))))
        indices = (corners @ (np.linalg.inv(grid.affine) @ region.affine).T)[:, :3]
        last = np.array(self.shape) - 1
        low, high = (np.clip(x, 0, last).astype(int) for x in (indices.min(axis=0), indices.max(axis=0) + 1))
        block = tuple(slice(a, b + 1) for a, b in zip(low, high, strict=True))
        return self.site_at.reshape(self._padded_shape)[1:-1, 1:-1, 1:-1][block], grid.crop(block)

    def enclosure(self, sigma_mm: float) -> Array:
        """The share of each site's Gaussian surroundings that lies in the mask: about 0.5 at its edge."""
        inside = (self.site_at >= 0).reshape(self._padded_shape)
        return np.take(gaussian(inside, sigma_mm / self.spacing), self.cells)

    def interior(self) -> Array:
        """Weights that are 1 around the ventricles and fall to nothing 10 mm from the mask's edge."""
        enclosure = self.enclosure(10.0)
        return np.maximum(enclosure / enclosure.max(), np.float32(0.6)) ** 30

    def gather(self, image: Array) -> Array:
        """Values at the sites of an (..., i, j, k) array on the whole grid."""
        return self.from_box(image[(..., *self.box)])

    def scatter(self, values: Array) -> Array:
        """Per-site values on the whole grid, zero elsewhere."""
        image = np.zeros((*values.shape[:-1], *self.grid.shape), values.dtype)
        image[(..., *self.box)] = self.to_box(values)
        return image

    def from_box(self, image: Array) -> Array:
        """Values at the sites of an array that covers ``self.box``."""
        padded = np.pad(image, [(0, 0)] * (image.ndim - 3) + [(1, 1)] * 3)
        return np.take(padded.reshape(*image.shape[:-3], -1), self.cells, axis=-1)

    def to_box(self, values: Array) -> Array:
        """Per-site values as an array that covers ``self.box``, zero outside the mask."""
        lead = values.shape[:-1]
        padded = np.zeros((*lead, len(self.site_at)), values.dtype)
        for index in np.ndindex(lead):
            padded[index][self.cells] = values[index]
        return padded.reshape(*lead, *self._padded_shape)[..., 1:-1, 1:-1, 1:-1]
