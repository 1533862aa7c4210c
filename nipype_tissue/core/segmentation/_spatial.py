"""Markov random field priors: what a class gains from each class next to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...methods import Method
from ..volume import Array
from .classes import VoxelClass
from .lattice import Lattice


@dataclass(frozen=True, eq=False)
class SpatialPrior:
    """Class ``c`` scores ``beta * rewards[c, d] / distance`` for each neighbour of class ``d``."""

    rewards: Array
    beta: float
    neighbours: int = 6

    def stencil(self, lattice: Lattice) -> tuple[Array, Array]:
        """Cell offsets of the neighbours that count, and their float32 weights."""
        offsets, distances = lattice.neighbours(self.neighbours)
        weights = (self.beta / distances).astype(np.float32)
        return offsets[weights > 0], weights[weights > 0]


def _rewards(classes: Sequence[VoxelClass], same: float, shared: float, other: float) -> Array:
    held = [(kind, set(kind.tissues)) for kind in classes]
    return np.array([[same if c == d else shared if a & b else other for d, b in held] for c, a in held])


def _none(method: Method, classes: Sequence[VoxelClass], noise_to_contrast: float) -> SpatialPrior:
    return SpatialPrior(_rewards(classes, 0, 0, 0), 0.0)


def _potts(method: Method, classes: Sequence[VoxelClass], noise_to_contrast: float) -> SpatialPrior:
    """Wang et al. (2016), equations 7 to 9."""
    return SpatialPrior(_rewards(classes, 1, -1, -1), method.beta, method.neighbours)


def _shared_tissue(method: Method, classes: Sequence[VoxelClass], noise_to_contrast: float) -> SpatialPrior:
    """Bach Cuadra et al. (2005), equations 12 and 13. A site is in each pair of equation 10 twice."""
    return SpatialPrior(_rewards(classes, 2, 1, -1), method.beta, method.neighbours)


def _noise_adaptive(method: Method, classes: Sequence[VoxelClass], noise_to_contrast: float) -> SpatialPrior:
    """Shared-tissue rewards that grow with the noise: a clean scan keeps its finest detail."""
    strength = min(0.5 + 2 * noise_to_contrast, 2.0)
    return SpatialPrior(_rewards(classes, 1, 0.5, -0.5), method.beta * strength, method.neighbours)


SPATIAL_PRIORS: dict[str, Callable[[Method, Sequence[VoxelClass], float], SpatialPrior]] = {
    "none": _none,
    "potts": _potts,
    "shared-tissue": _shared_tissue,
    "noise-adaptive": _noise_adaptive,
}
