"""What the classification's steps share: the channels, and the voxels to classify."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.denoising import estimate_noise
from ..core.volume import Array, Volume, stack
from ..errors import InputError
from ..io.images.scans import Scan

_FEWEST_VOXELS = 100


@dataclass(frozen=True, eq=False)
class Brain:
    like: Scan
    """The first channel, on whose file's grid the results are written."""
    images: Volume
    """(channel, i, j, k)."""
    mask: Array
    lesion: Volume | None = None
    """What the user had left out of the mask."""

    @cached_property
    def noise(self) -> list[float]:
        """Each channel's standard deviation."""
        return [estimate_noise(image, self.mask) for image in self.images.data]


def select_brain(scans: Sequence[Scan], mask: Array, lesion: Volume | None = None) -> Brain:
    """The channels as a stack, and the mask less any lesion."""
    like = scans[0]
    if lesion:
        mask = mask & ~lesion.data
    if (count := np.count_nonzero(mask)) < _FEWEST_VOXELS:
        raise InputError(
            f"the mask of {like.path.name} leaves only {count} voxels; give a mask of the whole brain"
        )
    for scan in scans:
        if not scan.grid.matches(like.grid):
            raise InputError(
                f"{scan.path} is not on the grid of {like.path.name}; align it with ReadChannels first"
            )
        if np.ptp(scan.data[mask]) == 0:
            raise InputError(
                f"{scan.path.name} is constant inside the mask; give a scan that shows the brain there"
            )
    images = stack(scans)
    if len(scans) > 1 and np.count_nonzero(images.data[:, mask].all(axis=0)) < _FEWEST_VOXELS:
        names = " and ".join(scan.path.name for scan in scans)
        raise InputError(f"{names} share almost none of the brain; segment them one at a time")
    return Brain(like, images, mask, lesion)
