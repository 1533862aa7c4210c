"""Multi-atlas skull stripping."""

from collections.abc import Iterable

import numpy as np

from ..numerics.morphology import fill_holes, largest_component
from ..volume import Array, bounding_box


def vote_masks(masks: Iterable[Array]) -> Array:
    """The majority of warped masks (Wang et al. 2016, section 1.1), in one piece with no holes.

    Each is the share of a voxel that it covers, from 0 to 1, which settles most ties.

    Returns
    -------
    ndarray
        bool (i, j, k), on the masks' common grid.

    Examples
    --------
    >>> masks = [np.array([[row]]) for row in ([1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1])]
    >>> vote_masks(masks).tolist()
    [[[True, True, True, False]]]
    """
    lead = sum(np.subtract(mask, 0.5, dtype=np.float32) for mask in masks)
    brain = np.asarray(lead >= 0)
    if brain.any():
        box = bounding_box(brain, 1)
        brain[box] = fill_holes(largest_component(brain[box]))
    return brain
