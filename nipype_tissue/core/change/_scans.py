"""One contrast of two visits, made alike: on one scale, equally sharp, and with what each of them shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import dilate, erode, fill_holes
from ..numerics.threads import map_threads
from ..registration import Transform, resample
from ..registration.pyramid import respace
from ..volume import Array, Volume
from ._halfway import Halfway
from .visit import SKULL_MM

_IN_A_LESION = 0.01
_CLOSING_MM = 6.0
_LEAST_SKULL = 0.3  # of the shell around the brain


@dataclass(frozen=True, eq=False)
class Scans:
    images: list[Volume]
    """The brain is at about 1."""
    seen: list[Volume]
    """The voxels that hold a measurement: not the padding of a slab, nor what stripping erased."""
    skulls: list[bool]

    @classmethod
    def of(
        cls,
        images: Sequence[Volume],
        brains: Sequence[Volume],
        left_out: Sequence[Array | None],
        halfway: Halfway,
        size: float,
    ) -> Self:
        """``size`` is that of the halfway voxels."""
        axes = [
            np.linalg.solve(a[:3, :3], i.affine[:3, :3]) for a, i in zip(halfway.affines, images, strict=True)
        ]

        def prepare(visit: int) -> tuple[Volume, Volume, bool]:
            image, own = images[visit], images[visit].spacing
            some = np.s_[::2, ::2, ::2]
            level = image.data[some][(brains[visit].data[some] > 0.5) & (image.data[some] > 0)].mean()
            image = image.with_data(image.data / np.float32(level))
            skull = _has_skull(image, brains[visit])
            seen = image.with_data(_seen(image, skull))
            if (masked := left_out[visit]) is not None:
                seen.data[masked] = False
            # A voxel averages over a box, whose variance is a twelfth of its squared side.
            other = np.square((axes[visit] / own).T @ axes[1 - visit]).sum(axis=1)
            sigma = np.sqrt(np.maximum(np.maximum(other, size**2) / own**2 - 1, 0) / 12)
            return image.with_data(gaussian(image.data, sigma)) if sigma.max() > 0.2 else image, seen, skull

        first, second = map_threads(prepare, range(2))
        return cls([first[0], second[0]], [first[1], second[1]], [first[2], second[2]])

    def smoothed(self, halfway: Halfway, lesions: Sequence[Volume], *widths: float) -> list[list[Volume]]:
        """For each width in mm, both images smoothed within what both show, and over any lesions.

        So no cut is an edge, and the warp does not take up a lesion's growth.
        """
        usable = [seen.with_data(seen.data.astype(np.float32)) for seen in self.seen]
        for share, lesion in zip(usable, lesions, strict=False):
            share.data[dilate(lesion.data > 0.2, 1.5, lesion.spacing) & (share.data > 0)] = _IN_A_LESION

        def smooth(visit: int) -> list[Volume]:
            image, other = self.images[visit], usable[1 - visit]
            across = halfway.affines[1 - visit] @ np.linalg.inv(halfway.affines[visit])
            weights = resample(other, image.grid, Transform(image.grid, other.grid, across)).data
            weights[(weights > _IN_A_LESION) & (weights < 0.99)] = 0
            np.minimum(weights, usable[visit].data, out=weights)
            values, done, found = image.data * weights, 0.0, []
            for width in widths:
                sigma, done = np.sqrt(width**2 - done**2) / image.spacing, width
                values, weights = gaussian(values, sigma), gaussian(weights, sigma)
                found.append(image.with_data(values / (weights + np.float32(1e-6))))
            return found

        return [list(pair) for pair in zip(*map_threads(smooth, range(2)), strict=True)]


def skull_shell(brain: Volume) -> Array:
    """Where the skull lies around a map of the brain's share."""
    spacing = brain.spacing
    hull = erode(fill_holes(dilate(brain.data > 0.5, _CLOSING_MM, spacing)), _CLOSING_MM, spacing)
    return dilate(hull, SKULL_MM[1], spacing) & ~dilate(hull, SKULL_MM[0], spacing)


def _has_skull(image: Volume, brain: Volume) -> bool:
    grid = respace(image.grid, 3.0)
    around = resample(image, grid).data[skull_shell(resample(brain, grid))]
    return bool(around.size) and float(np.mean(around > 0.15)) > _LEAST_SKULL


def _seen(image: Volume, skull: bool) -> Array:
    if not skull:
        return fill_holes(image.data > 0.02)
    # Bone and CSF can round to zero.
    measured = image.data > 0
    return measured if measured.all() else erode(dilate(measured, 4, image.spacing), 4, image.spacing)
