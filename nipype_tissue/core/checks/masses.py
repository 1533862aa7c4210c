"""Where a tumour, an infarct or a resection lies, in the words of a warning."""

from dataclasses import dataclass

import numpy as np

from ..head.classes import Matter
from ..head.prior import HeadPrior
from ..numerics.morphology import dilate
from ..registration import resample
from ..volume import Array, Volume, to_world

_MIDLINE_MM = 8.0
_LEAST_ML = 1.0
_RIM_MM = 6.0  # by which the network's outline may exceed the one that the user drew


@dataclass(frozen=True, eq=False)
class Mass:
    region: Volume
    """Boolean, in 2 mm voxels."""
    side: str
    """``left``, ``right`` or ``middle``."""
    volume_ml: float


def find_mass(prior: HeadPrior, to_template: Array, marked: Volume | None = None) -> Mass | None:
    """All that the network takes for one, and that the user has not ``marked``."""
    grid = prior.parts.grid
    shares = prior.share(grid, Matter.MASS)
    if marked and shares.any():
        shares *= ~dilate(resample(marked, grid).data > 0.5, _RIM_MM, grid.spacing)
    region = shares > 0.5
    if np.count_nonzero(region) * grid.voxel_ml < _LEAST_ML:
        return None
    middle = to_world(to_template @ grid.affine, np.argwhere(region).mean(axis=0))[0]
    side = "middle" if abs(middle) < _MIDLINE_MM else "left" if middle < 0 else "right"
    return Mass(Volume(region, grid.affine), side, float(shares.sum(dtype=np.float64)) * grid.voxel_ml)
