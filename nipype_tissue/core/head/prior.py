"""The anatomy of one head, as the network sees it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..numerics.separable import box_around, mean_on
from ..numerics.threads import map_threads, run_chunks
from ..volume import Array, Box, Grid, Volume
from .classes import Matter, Part

WHOLE = 255
"""The stored value of a share of 1."""

BRAIN = (Matter.GM, Matter.WM, Matter.LESION, Matter.MASS)


@dataclass(frozen=True, eq=False)
class HeadPrior:
    """Stacks of uint8 shares, on grids along the scan's own axes."""

    matter: Volume
    """Of each ``Matter`` but the last, in 1 mm voxels. What they leave is outside the skull's cavity."""
    parts: Volume
    """Of each ``Part`` in its tissue, in 2 mm voxels."""

    def share(self, grid: Grid, *matter: Matter) -> Array:
        """How much of each voxel of a grid these classes fill together."""
        return mean_on(_sum(self.matter, matter), grid, 1 / WHOLE)

    def part_share(self, grid: Grid, *parts: Part) -> Array:
        """How much of its tissue in each voxel belongs to these parts of it."""
        return mean_on(_sum(self.parts, parts), grid, 1 / WHOLE)

    def cavity(self, grid: Grid) -> Array:
        return self.share(grid, *list(Matter)[: Matter.OUTSIDE])

    def is_a_brain(self) -> bool:
        """False if a third or more of its tissue is mass, which is how the network reads a made-up shape."""
        totals = self.matter.data[:, ::2, ::2, ::2].sum(axis=(1, 2, 3))
        return bool(3 * totals[Matter.MASS] < totals[list(BRAIN)].sum())

    def lies_along(self, grid: Grid) -> bool:
        """Whether a grid has this prior's axes, and some voxels in its reach."""
        to_grid = np.linalg.solve(grid.affine, self.matter.affine)[:3, :3]
        parallel = np.abs(to_grid - np.diag(to_grid.diagonal())).max() < 1e-3 * to_grid.diagonal().min()
        return bool(parallel) and all(grid.crop(self.box_on(grid)).shape)

    def box_on(self, grid: Grid) -> Box:
        """The part of a grid that the prior reaches."""
        return box_around(self.matter.grid, grid)

    def tissues(self) -> Volume:
        """GM, WM and CSF in 2 mm voxels, as the template's priors are. Lesions and masses count as WM."""
        groups = (Matter.GM,), (Matter.WM, Matter.LESION, Matter.MASS), (Matter.CSF, Matter.MEMBRANE)
        shares = map_threads(lambda group: self.share(self.parts.grid, *group), groups)
        return self.parts.with_data(np.stack(shares))


def _sum(stack: Volume, rows: Iterable[int]) -> Volume:
    first, *others = rows
    if not others:
        return stack.with_data(stack.data[first])
    total = np.empty(stack.grid.shape, np.uint8)

    def add(planes: slice) -> None:
        part = stack.data[first, planes].astype(np.uint16)
        for row in others:
            part += stack.data[row, planes]
        total[planes] = np.minimum(part, WHOLE, out=part)

    run_chunks(add, len(total), width=total[0].size // 2)
    return stack.with_data(total)
