"""The atlas of the whole head, laid over a scan."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from .._morphology import dilate
from .._threads import map_threads, side_by_side
from ..registration import Transform, register
from ..registration.resampling import resample_slices
from ..volume import Array, Grid, Volume, bounding_box
from ._classes import BONE, CORTEX, FLUID_CLASSES, GREY_CLASSES, OUTER_CSF, WHITE, WHITE_CLASSES

# GM, WM and CSF in the pictures that are matched. They are drawn from the tissues, so that the scan's
# own contrast, its bias field and its lesions play no part.
_PAINT = np.array([0.55, 1.0, 0.1], np.float32)
_SKULL_MM = 12.0
_BORDER = 3  # voxels around the mask, so that its edge is matched
_WIDE_CLASSES = [CORTEX, WHITE, OUTER_CSF]  # the others lie in a box a third the size


@dataclass(frozen=True, eq=False)
class HeadAtlas:
    classes: Volume
    """The uint8 priors of ``CLASSES`` in the template's space; 255 is certain."""
    transform: Transform
    """Takes the scan's points to the template's."""
    lesion: Volume | None = None
    """Voxels of the scan that the warp is not to follow."""

    def cavity_on(self, grid: Grid) -> Array:
        """The (class, i, j, k) probabilities of the classes inside the skull, on a grid of the scan's."""
        maps = np.empty((BONE, *grid.shape), np.float32)
        for group in _WIDE_CLASSES, [n for n in range(BONE) if n not in _WIDE_CLASSES]:
            maps[group] = resample_slices(self._probabilities(group), grid, self.transform, extend=True).data
        return maps

    def _probabilities(self, group: list[int]) -> Volume:
        """Some classes' maps, cropped to one voxel of the zeros around them."""
        priors = [self.classes.data[number] for number in group]
        box = bounding_box(reduce(np.maximum, priors) > 0, 1)
        maps = np.empty((len(group), *priors[0][box].shape), np.float32)
        map_threads(
            lambda n: np.multiply(priors[n][box], np.float32(1 / 255), out=maps[n]), range(len(group))
        )
        return Volume(maps, self.classes.grid.crop(box).affine)

    def matched_to(self, fractions: Volume) -> "HeadAtlas":
        """The atlas warped further, onto a stack of GM, WM and CSF."""
        picture, near = self._picture()
        shift = np.eye(4)
        shift[:3, 3] = -_BORDER
        warp = register(
            Volume(np.pad(np.tensordot(_PAINT, fractions.data, 1), _BORDER), fractions.affine @ shift),
            picture,
            resolution=2.0,
            moving_mask=near,
            lesion_mask=self.lesion,
            initial=self.transform,
        )
        return replace(self, transform=replace(self.transform, field=warp.field))

    def _picture(self) -> tuple[Volume, Volume]:
        """The atlas's tissues as one image, and the part of it that is matched."""
        tissues = sum_tissues(self.classes.data)
        tissues /= np.float32(255)
        picture, near = side_by_side(
            lambda: np.tensordot(_PAINT, tissues, 1),
            lambda: dilate(tissues.sum(axis=0) > 0.5, _SKULL_MM, self.classes.spacing),
        )
        return self.classes.with_data(picture), self.classes.with_data(near)


def sum_tissues(classes: Array) -> Array:
    """GM, WM and CSF from a stack of the classes."""
    parts = GREY_CLASSES, WHITE_CLASSES, FLUID_CLASSES
    sums = np.empty((len(parts), *classes.shape[1:]), np.float32)
    map_threads(lambda n: classes[parts[n]].sum(axis=0, dtype=np.float32, out=sums[n]), range(len(parts)))
    return sums
