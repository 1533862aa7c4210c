"""The atlas of the whole head, laid over a scan."""

from dataclasses import dataclass, replace

import numpy as np

from .._morphology import dilate
from ..registration import Transform, register, resample
from ..volume import Array, Grid, Volume
from ._classes import BONE, FLUID_CLASSES, GREY_CLASSES, WHITE_CLASSES

# GM, WM and CSF in the pictures that are matched. They are drawn from the tissues, so that the scan's
# own contrast, its bias field and its lesions play no part.
_PAINT = np.array([0.55, 1.0, 0.1], np.float32)
_SKULL_MM = 12.0
_BORDER = 3  # voxels around the mask, so that its edge is matched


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
        maps = resample(self.classes.with_data(self.classes.data[:BONE]), grid, self.transform, extend=True)
        return np.multiply(maps.data, np.float32(1 / 255), out=maps.data)

    def matched_to(self, fractions: Volume) -> "HeadAtlas":
        """The atlas warped further, onto a stack of GM, WM and CSF."""
        tissues = sum_tissues(self.classes.data) / np.float32(255)
        near = dilate(tissues.sum(axis=0) > 0.5, _SKULL_MM, self.classes.spacing)
        shift = np.eye(4)
        shift[:3, 3] = -_BORDER
        warp = register(
            Volume(np.pad(np.tensordot(_PAINT, fractions.data, 1), _BORDER), fractions.affine @ shift),
            self.classes.with_data(np.tensordot(_PAINT, tissues, 1)),
            resolution=2.0,
            moving_mask=self.classes.with_data(near),
            lesion_mask=self.lesion,
            initial=self.transform,
        )
        return replace(self, transform=replace(self.transform, field=warp.field))


def sum_tissues(classes: Array) -> Array:
    """GM, WM and CSF from a stack of the classes."""
    parts = GREY_CLASSES, WHITE_CLASSES, FLUID_CLASSES
    return np.stack([classes[part].sum(axis=0, dtype=np.float32) for part in parts])
