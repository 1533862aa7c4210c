"""The voxels of a mask as a flat list of sites that know their neighbours."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.heap import sparse_zeros
from ..numerics.jit import kernel
from ..numerics.threads import map_threads
from ..volume import Array, Grid, bounding_box

# No two sites of one parity touch, so each parity can be updated in parallel and in any order.
# Nor do two of the first four, or of the last four, share a face.
_PARITIES = sorted(itertools.product((0, 1), repeat=3), key=lambda parity: sum(parity) % 2)
_REACH = {6: 1, 18: 2, 26: 3}
_SLAB_SITES = 1 << 18
_SPARSE = 1 / 8  # of a grid; for more, reusing freed memory costs less than fresh pages


class Lattice:
    """Every ``step``-th voxel of ``mask``. Per-site arrays are (..., site), sorted by parity."""

    def __init__(self, mask: Array, grid: Grid, step: Sequence[int] = (1, 1, 1)) -> None:
        self.grid = grid
        self.box = tuple(
            slice(b.start, b.stop, int(s)) for b, s in zip(bounding_box(mask), step, strict=True)
        )
        self.spacing = grid.spacing * step
        inside = np.array(mask[self.box], bool, order="C")
        self.shape = inside.shape
        self._padded_shape = tuple(size + 2 for size in self.shape)
        # Parities are counted in the padded box, so the first cell of each lies at 1 - parity here.
        firsts = [tuple(1 - p for p in parity) for parity in _PARITIES]
        counts = map_threads(lambda f: np.count_nonzero(inside[f[0] :: 2, f[1] :: 2, f[2] :: 2]), firsts)
        #: Sites ``parity_bounds[p]:parity_bounds[p + 1]`` share a parity.
        self.parity_bounds = np.cumsum([0, *counts])
        #: Flat position of each site in the box, padded by one.
        self.cells = np.empty(sum(counts), np.int32)
        #: The site in each padded cell, or -1.
        self.site_at = np.full(np.prod(self._padded_shape), -1, np.int32)
        self._in_box, self._in_grid = np.empty((2, sum(counts)), np.int32)
        strides = np.array([grid.shape[1] * grid.shape[2], grid.shape[2], 1])
        origin = int(strides @ [part.start for part in self.box])
        lists = self.cells, self.site_at, self._in_box, self._in_grid
        map_threads(
            lambda p: _list_sites(inside, firsts[p], self.parity_bounds[p], origin, strides * step, *lists),
            range(len(firsts)),
        )

    def __len__(self) -> int:
        return len(self.cells)

    def neighbours(self, count: int) -> tuple[Array, Array]:
        """Cell offsets of the 6, 18 or 26 neighbours, and their distances in mm."""
        steps = np.array(
            [s for s in itertools.product((-1, 0, 1), repeat=3) if 0 < np.abs(s).sum() <= _REACH[count]]
        )
        _, rows, columns = self._padded_shape
        return steps @ np.array([rows * columns, columns, 1]), np.linalg.norm(steps * self.spacing, axis=1)

    def independent_sets(self, neighbours: int) -> list[tuple[int, int]]:
        """The start and stop of runs of sites among which no two are neighbours."""
        return list(itertools.pairwise(self.parity_bounds[:: 4 if neighbours == 6 else 1].tolist()))

    def indices(self, sites: slice | Array) -> Array:
        """The (3, site) float32 indices of these sites in an array that covers ``self.box``."""
        _, rows, columns = self._padded_shape
        cells = self.cells[sites]
        lines = cells // columns
        planes = lines // rows
        return np.array([planes, lines - planes * rows, cells - lines * columns], np.float32) - 1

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
        return self._take(gaussian(inside, sigma_mm / self.spacing), self.cells)

    def interior(self) -> Array:
        """Weights that are 1 around the ventricles and 0 within about 11 mm of the mask's edge."""
        enclosure = self.enclosure(10.0)
        return np.square(np.clip((enclosure / enclosure.max() - 0.87) / 0.11, 0, 1))

    def gather(self, image: Array) -> Array:
        """Values at the sites of an (..., i, j, k) array on the whole grid."""
        return self._take(image, self._in_grid)

    def scatter(self, values: Array) -> Array:
        """Per-site values on the whole grid, zero elsewhere."""
        return self._put(values, self._in_grid, self.grid.shape)

    def from_box(self, image: Array) -> Array:
        """Values at the sites of an array that covers ``self.box``."""
        return self._take(image, self._in_box)

    def to_box(self, values: Array) -> Array:
        """Per-site values as an array that covers ``self.box``, zero outside the mask."""
        return self._put(values, self._in_box, self.shape)

    def _take(self, image: Array, positions: Array) -> Array:
        rows = np.ascontiguousarray(image).reshape(-1, np.prod(image.shape[-3:]))
        values = np.empty((len(rows), len(self)), image.dtype)

        def copy(row: int, part: slice) -> None:
            np.take(rows[row], positions[part], out=values[row, part], mode="clip")

        self._share_out(copy, len(rows))
        return values.reshape(*image.shape[:-3], -1)

    def _put(self, values: Array, positions: Array, shape: tuple[int, ...]) -> Array:
        rows = values.reshape(-1, len(self))
        zeros = sparse_zeros if len(self) < _SPARSE * (size := int(np.prod(shape))) else np.zeros
        image = zeros((len(rows), size), values.dtype)

        def copy(row: int, part: slice) -> None:
            image[row][positions[part].astype(np.intp)] = rows[row, part]

        self._share_out(copy, len(rows))
        return image.reshape(*values.shape[:-1], *shape)

    def _share_out(self, copy: Callable[[int, slice], None], rows: int) -> None:
        def run(job: tuple[int, list[slice]]) -> None:
            for part in job[1]:
                copy(job[0], part)

        map_threads(run, list(itertools.product(range(rows), self._slabs())))

    def _slabs(self) -> list[list[slice]]:
        """Runs of sites, one of each parity, that lie in about the same planes.

        A thread that fills its own planes shares neither cache lines nor fresh pages with another.
        """
        count = 1 + len(self) // _SLAB_SITES
        if count == 1:
            return [[slice(None)]]
        cuts = np.linspace(self.parity_bounds[:-1], self.parity_bounds[1:], count + 1).astype(int).tolist()
        return [list(map(slice, starts, stops)) for starts, stops in itertools.pairwise(cuts)]


@kernel
def _list_sites(
    inside: Array,
    first: tuple[int, ...],
    site: int,
    origin: int,
    strides: Array,
    cells: Array,
    site_at: Array,
    in_box: Array,
    in_grid: Array,
) -> None:
    """Number the sites of one parity from ``site`` on, and note where each lies."""
    planes, rows, columns = inside.shape
    for i in range(first[0], planes, 2):
        for j in range(first[1], rows, 2):
            for k in range(first[2], columns, 2):
                if inside[i, j, k]:
                    cell = ((i + 1) * (rows + 2) + j + 1) * (columns + 2) + k + 1
                    cells[site], site_at[cell] = cell, site
                    in_box[site] = (i * rows + j) * columns + k
                    in_grid[site] = origin + i * strides[0] + j * strides[1] + k * strides[2]
                    site += 1
