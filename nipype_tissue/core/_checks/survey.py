"""A scan, its tissues and the warped atlas, at voxels about 3 mm apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..anatomy._atlas import HeadAtlas, sum_tissues
from ..registration import Transform
from ..volume import Array, Grid, Volume, bounding_box

_STEP_MM = 3.1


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
    wm_lesions: Array | None
    classes: Array
    """The atlas's (class, i, j, k) probabilities inside the skull."""

    @classmethod
    def take(
        cls,
        images: Sequence[Array],
        mask: Volume,
        fluid: Array,
        atlas: HeadAtlas,
        *,
        marked: Array | None = None,
        wm_lesions: Array | None = None,
    ) -> "Survey":
        """From arrays on the mask's grid. ``marked`` voxels are left out of every comparison."""
        whole = mask.data if marked is None else mask.data | marked
        box = tuple(
            slice(part.start, part.stop, max(1, round(_STEP_MM / size)))
            for part, size in zip(bounding_box(whole), mask.spacing, strict=True)
        )
        grid = mask.grid.crop(box)
        healthy = mask.data[box] if marked is None else mask.data[box] & ~marked[box]
        return cls(
            grid,
            atlas.transform,
            [np.where(healthy & (image[box] != 0), image[box], np.float32(np.nan)) for image in images],
            whole[box].copy(),
            fluid[box].copy(),
            None if wm_lesions is None else wm_lesions[box].copy(),
            atlas.cavity_on(grid),
        )

    @cached_property
    def tissues(self) -> Array:
        """The atlas's GM, WM and CSF."""
        return sum_tissues(self.classes)
