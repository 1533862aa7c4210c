"""What the EM loop finds."""

from dataclasses import dataclass

from ..volume import Array
from .classes import VoxelClass
from .lattice import Lattice


@dataclass(frozen=True, eq=False)
class TissueFit:
    """A fitted model and each voxel's classes: all that partial-volume estimation needs."""

    lattice: Lattice
    classes: tuple[VoxelClass, ...]
    posteriors: Array
    """(class, site)."""
    values: Array
    """(channel, site): the intensities that were classified."""
    means: Array
    """(tissue, channel), of the pure tissues."""
    covariances: Array
    """(tissue, channel, channel)."""
    shares: Array | None = None
    """(mixed class, site): the share of its second tissue, where the means are not the same everywhere."""
