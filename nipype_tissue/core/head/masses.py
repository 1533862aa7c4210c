"""Decide which of the network's suspicions are a tumour, an infarct or a resection."""

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import dilate, large_components
from ..numerics.threads import run_chunks
from ..volume import Array
from .classes import Matter

_SMOOTHING_MM = 2.0
_SURE = 0.5
_SMALLEST_ML = 1.5
_REACH_MM = 15.0


def _outline(matter: Array) -> Array:
    """Around the sure cores, out to half their height."""
    level = gaussian(matter[Matter.MASS], _SMOOTHING_MM)
    cores = large_components(level > 255 * _SURE, 1000 * _SMALLEST_ML)
    if not cores.any():
        return cores
    least = level[cores].mean() / 2
    # The oedema or gliosis around a mass looks like any other lesion of the WM.
    level += gaussian(matter[Matter.LESION], _SMOOTHING_MM)
    return (level > least) & dilate(cores, _REACH_MM, np.ones(3))


def settle_masses(matter: Array) -> None:
    """Make the masses of a uint8 stack of 1 mm voxels certain, and share out the rest of that class."""
    region = np.zeros(matter.shape[1:], bool)
    if np.count_nonzero(matter[Matter.MASS] > 255 * _SURE) > 500 * _SMALLEST_ML:
        region = _outline(matter)

    def settle(planes: slice) -> None:
        slab = matter[:, planes].reshape(len(matter), -1)
        sites = np.flatnonzero(slab[Matter.MASS] | region[planes].ravel())
        part, certain = slab.take(sites, axis=1), region[planes].take(sites)
        inside = part.sum(axis=0, dtype=np.float32)
        gain = inside / np.maximum(inside - part[Matter.MASS], 1) * ~certain
        slab[:, sites] = np.minimum(part * gain + np.float32(0.5), 255)
        slab[Matter.MASS, sites] = np.minimum(inside, 255) * certain

    run_chunks(settle, len(region), width=region[0].size)
