"""Move a mask's outline by less than a voxel or by several."""

import numpy as np

from ..volume import Array, Volume, bounding_box
from .filters import gaussian
from .morphology import dilate, erode, fill_holes, largest_component

_SMOOTHING_MM = 3.0
_SCALP_CONTRAST = 1.25
_RINGING, _FAINT = 0.1, 0.02  # shares of the brain's intensity: above all ripples, and above most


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
    from scipy.special import ndtr

    level = gaussian(mask.data, _SMOOTHING_MM / mask.spacing) > ndtr(-outward_mm / _SMOOTHING_MM)
    return np.where(mask.data, level | (outward_mm >= 0), level & (outward_mm > 0))


def brighter_than_brain(image: Array, mask: Volume) -> Array:
    """The voxels outside the mask that outshine the nearest brain, as marrow and scalp do."""
    sigma = _SMOOTHING_MM / mask.spacing
    near = gaussian(image * mask.data, sigma)
    return ~mask.data & (image * gaussian(mask.data, sigma) > _SCALP_CONTRAST * near)


def without_ringing(image: Volume) -> Array:
    """A stripped brain's voxels above zero, less the ripples that a spline or sinc left around it."""
    positive = image.data > 0
    box = bounding_box(positive, margin=1)
    data, voxels = image.data[box], np.ones(3)
    typical = np.median(data[data >= data.mean()])
    brain = fill_holes(largest_component(data > _RINGING * typical))
    # Dark CSF and a linearly interpolated edge touch the brain. Ripples reach further.
    beyond = positive[box] & ~dilate(brain, 1.8, voxels)
    if np.count_nonzero(beyond & (data < _FAINT * typical)) > 0.01 * np.count_nonzero(brain):
        # The blurred edge lies where the darkest tissue has fallen to half.
        inner = erode(brain, 1, voxels)
        edge = np.percentile(data[inner], 5) / 2 if inner.any() else 0
        positive[box] &= inner | (brain & (data > edge))
    return positive
