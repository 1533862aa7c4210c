"""Pick sites from a stack of channels, and read their values."""

import numpy as np

from ..volume import Array, Grid
from .lattice import Lattice

_FEWEST_SITES = 20_000


def sampling_lattice(mask: Array, grid: Grid, spacing_mm: float) -> Lattice:
    """Voxels of ``mask`` about ``spacing_mm`` apart, or closer if that would leave too few."""
    step = np.maximum(np.floor(spacing_mm / grid.spacing + 0.45), 1).astype(int)
    count = np.count_nonzero(mask)
    while step.max() > 1 and count < _FEWEST_SITES * step.prod():
        step[step.argmax()] -= 1
    return Lattice(mask, grid, step.tolist())


def observe(images: Array, lattice: Lattice) -> Array:
    """(channel, site) values. A zero is a gap in a channel, and so NaN, if another channel is not zero."""
    values = lattice.gather(images).astype(np.float32, copy=False)
    if len(values) > 1:
        blank = values == 0
        values[blank & ~blank.all(axis=0)] = np.nan
    return values
