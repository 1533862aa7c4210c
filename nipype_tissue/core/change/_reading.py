"""One contrast of both visits, read at the halfway sites through the warp."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.morphology import erode
from ..tissues import GM, WM
from ..volume import Array
from ._borders import Borders
from ._halfway import Halfway
from ._scans import Scans


@dataclass(frozen=True, eq=False)
class Reading:
    scans: Scans
    image: Array
    """The mean of both visits."""
    difference: Array
    """What no change of bias, contrast or sharpness explains."""
    means: Array
    """(visit, tissue)"""
    covered: Array
    """Whether both scans reach the site."""
    sure: Array
    """Whether they also reach all the voxels that it was interpolated from."""

    @classmethod
    def of(cls, scans: Scans, halfway: Halfway, borders: Borders, shifts: Array, near: Array) -> Self:
        """Intensities are matched at the sites ``near`` the brain."""
        sites = borders.sites
        before, after = halfway.sample(scans.images, sites.points(), shifts)
        seen = halfway.carry_mean(scans.seen, sites.grid)
        sure = sites.take(erode(seen > 0.995, 1.5, np.ones(3)))
        weights = (sure & near).astype(np.float32)
        means = np.array([borders.tissue_means(image, weights) for image in (before, after)])
        difference = borders.difference(before, after, weights)
        return cls(scans, (before + after) / 2, difference, means, sites.take(seen) > 0.75, sure)

    @property
    def contrast_ratio(self) -> float:
        """The later contrast between GM and WM over the earlier one."""
        before, after = np.abs(self.means[:, GM] / self.means[:, WM] - 1) + 0.01
        return float(after / before)
