"""The brain mask and the intracranial space, from the network's classes."""

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import dilate, fill_holes, largest_component
from ..numerics.threads import side_by_side
from ..volume import Array, Grid, bounding_box
from .classes import Matter
from .prior import BRAIN, HeadPrior

_SMOOTHING_MM = 1.0
_LEAST = 0.5
_CAVITY = 0.6  # over a half, since the training weighs the outside less
_LESION_REACH_MM = 5.0


def brain_mask(prior: HeadPrior, grid: Grid, lesion: Array | None = None) -> Array:
    """The brain and the CSF around it, as one piece with no holes. A ``lesion`` at its edge is taken in."""
    box = prior.box_on(grid)
    part, mask = grid.crop(box), np.zeros(grid.shape, bool)

    def within_dura() -> Array:
        # Membranes count just too little to be in the mask by themselves.
        level = prior.share(part, *BRAIN, Matter.CSF)
        level += np.float32(0.95 * _LEAST) * prior.share(part, Matter.MEMBRANE)
        return gaussian(level, _SMOOTHING_MM / part.spacing) > _LEAST

    # A voxel with a third of brain in it belongs to the mask, or thick slices would lose their edges.
    inside = np.logical_or(*side_by_side(within_dura, lambda: prior.share(part, *BRAIN) > 0.3))
    if lesion is not None:
        inside |= lesion[box] & dilate(inside, _LESION_REACH_MM, part.spacing)
    mask[box] = _solid(inside)
    return mask


def intracranial_mask(prior: HeadPrior, grid: Grid, brain: Array) -> Array:
    """All that the skull's inner table encloses, down to the foramen magnum. It holds the ``brain`` mask."""
    box = prior.box_on(grid)
    part, mask = grid.crop(box), brain.copy()
    mask[box] |= _solid(gaussian(prior.cavity(part), _SMOOTHING_MM / part.spacing) > _CAVITY)
    return mask


def _solid(mask: Array) -> Array:
    if mask.any():
        tight = bounding_box(mask)
        mask[tight] = fill_holes(largest_component(mask[tight]))
    return mask
