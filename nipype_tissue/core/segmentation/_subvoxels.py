"""How a voxel divides into subvoxels, and the mixtures that they can make (Van Leemput et al. 2003)."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...methods import MOST_SUBVOXELS, parse_subvoxels
from ..tissues import TISSUES
from ..volume import Array, Grid
from .classes import VoxelClass, pure

_FINEST_MM = 0.5  # memory and time grow with the number of subvoxels in the brain


@dataclass(frozen=True, eq=False)
class Subdivision:
    """Subvoxels are numbered in C order, so a set of them is a bit mask."""

    counts: tuple[int, ...]
    """Along each array axis."""
    tissues: tuple[int, ...]
    """Those that occur. A voxel holds at most two."""

    @property
    def size(self) -> int:
        """Subvoxels in a voxel: the paper's M."""
        return int(np.prod(self.counts))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The tissues that can share a voxel."""
        return list(itertools.combinations(self.tissues, 2))

    @property
    def classes(self) -> tuple[VoxelClass, ...]:
        """The pure tissues, then each pair's mixtures with 1 to M - 1 subvoxels of its second tissue."""
        mixed = [_mixture(pair, n / self.size) for pair in self.pairs for n in range(1, self.size)]
        return (*map(pure, self.tissues), *mixed)

    def class_table(self) -> Array:
        """The index in ``classes`` of (pair, subvoxels of its second tissue)."""
        mixed = len(self.tissues) + np.arange(len(self.pairs) * (self.size - 1)).reshape(len(self.pairs), -1)
        ends = np.searchsorted(self.tissues, self.pairs)
        return np.column_stack([ends[:, 0], mixed, ends[:, 1]])

    def bond_weights(self, spacing: Array) -> Array:
        """The area between two subvoxels along each axis, the largest being 1."""
        sides = spacing / self.counts
        return sides.min() / sides


def subvoxel_counts(request: str, grid: Grid) -> tuple[int, ...]:
    """Counts along the array axes: as requested along the world's axes, or else near-cubes."""
    if given := parse_subvoxels(request):
        cosines = np.abs(grid.affine[:3, :3]) / grid.spacing
        nearest = max(itertools.permutations(range(3)), key=lambda axes: cosines[axes, range(3)].sum())
        return tuple(given[axis] for axis in nearest)
    counts = np.maximum(np.floor(grid.spacing / max(grid.spacing.min() / 2, _FINEST_MM) + 0.51), 1)
    if counts.prod() < 4:
        counts = np.maximum(counts, 2)
    while counts.prod() > MOST_SUBVOXELS:
        counts[counts.argmax()] -= 1
    return tuple(map(int, counts))


def _mixture(pair: Sequence[int], second_share: float) -> VoxelClass:
    shares = {pair[0]: 1 - second_share, pair[1]: second_share}
    name = "/".join(sorted(TISSUES[tissue] for tissue in pair))
    return VoxelClass(name, tuple(shares.get(tissue, 0.0) for tissue in range(3)))
