"""Move a mask's outline by less than a voxel or by several."""

import numpy as np
from scipy.special import ndtr

from ._filters import gaussian
from .volume import Array, Volume

_SMOOTHING_MM = 3.0
_SCALP_CONTRAST = 1.25


def heights(mask: Volume) -> Array:
    """Each voxel's height above the mask's centre, in radii of a ball of the mask's volume."""
    voxels = np.argwhere(mask.data)
    radius = np.cbrt(len(voxels) * mask.grid.voxel_ml * 1000 * 3 / (4 * np.pi))
    steps = zip(mask.data.shape, voxels.mean(axis=0), mask.affine[2, :3] / radius, strict=True)
    i, j, k = np.ix_(*(np.float32((np.arange(size) - centre) * rise) for size, centre, rise in steps))
    return i + j + k


def move_outline(mask: Volume, outward_mm: Array | float) -> Array:
    """The mask, grown where ``outward_mm`` is positive and shrunk where negative, by up to 6 mm.

    A Gaussian turns a flat edge into the normal distribution function of the distance from it.
    """
    level = gaussian(mask.data, _SMOOTHING_MM / mask.spacing) > ndtr(-outward_mm / _SMOOTHING_MM)
    return np.where(mask.data, level | (outward_mm >= 0), level & (outward_mm > 0))


def brighter_than_brain(image: Array, mask: Volume) -> Array:
    """The voxels outside the mask that outshine the nearest brain, as marrow and scalp do."""
    sigma = _SMOOTHING_MM / mask.spacing
    near = gaussian(image * mask.data, sigma)
    return ~mask.data & (image * gaussian(mask.data, sigma) > _SCALP_CONTRAST * near)
