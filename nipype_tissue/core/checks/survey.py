"""A scan and its tissues, at voxels about 3 mm apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..head.classes import Matter
from ..head.prior import HeadPrior
from ..numerics.filters import gaussian
from ..registration import Transform, resample
from ..volume import Array, Grid, Volume, bounding_box

_STEP_MM = 3.1
_SMOOTHING_MM = 2.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Voxels are picked and not averaged, so that they keep their noise."""

    grid: Grid
    transform: Transform
    """Takes the scan's points to the template's."""
    images: list[Array]
    """The corrected channels, with NaN outside the mask and where one has a gap."""
    mask: Array
    """The brain mask, with any lesion that the user has marked."""
    fluid: Array
    """The CSF fraction."""
    grey: Array
    """The network's healthy GM, smoothed so that it cannot follow the noise."""
    white: Array

    @classmethod
    def take(
        cls,
        images: Sequence[Array],
        mask: Volume,
        fluid: Array,
        prior: HeadPrior,
        transform: Transform,
        marked: Array | None = None,
    ) -> "Survey":
        """From arrays on the mask's grid. ``marked`` voxels are left out of every comparison."""
        whole = mask.data if marked is None else mask.data | marked
        box = tuple(
            slice(part.start, part.stop, max(1, round(_STEP_MM / size)))
            for part, size in zip(bounding_box(whole), mask.spacing, strict=True)
        )
        grid, cells = mask.grid.crop(box), prior.parts
        healthy = mask.data[box] if marked is None else mask.data[box] & ~marked[box]
        grey, white = (
            resample(
                cells.with_data(gaussian(prior.share(cells.grid, one), _SMOOTHING_MM / cells.spacing)), grid
            )
            for one in (Matter.GM, Matter.WM)
        )
        return cls(
            grid,
            transform,
            [np.where(healthy & (image[box] != 0), image[box], np.float32(np.nan)) for image in images],
            whole[box].copy(),
            fluid[box].copy(),
            grey.data,
            white.data,
        )
