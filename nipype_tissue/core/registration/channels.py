"""Bring a further scan of the same head onto the first one's grid."""

from dataclasses import dataclass

import numpy as np

from ..numerics.filters import gaussian
from ..volume import Array, Volume, to_world
from .affine import register_affine
from .pyramid import rescale, shrink, surroundings
from .resampling import resample
from .transform import Transform

_LEAST_MOTION_MM = 1.0
_DETAIL_MM, _PATCH_MM, _DEPTH_MM = 3.0, 8.0, 12.0
_SHIFTS = [(step, axis) for axis in range(3) for step in (-1, 1)]
SAME_HEAD = 2 / (1 + len(_SHIFTS))  # twice what chance gives


@dataclass(frozen=True, eq=False)
class AlignedChannel:
    """A scan on the first one's grid."""

    data: Array
    """Zero where the scan does not reach."""
    moved: bool
    failed: bool
    """Whether the two do not show one anatomy in one place: another head, or a wrong pose."""


def align_channel(first: Volume, other: Volume, *, least_motion_mm: float | None = None) -> AlignedChannel:
    """Align ``other`` rigidly by mutual information.

    A scan that already has the grid of ``first`` is resampled only if the head has clearly moved,
    since interpolation blurs it: by ``least_motion_mm``, or by default by 1 mm and half a voxel.
    """
    least_motion_mm = least_motion_mm or max(_LEAST_MOTION_MM, first.spacing.max() / 2)
    same_grid = other.grid.matches(first.grid)
    still = Transform(first.grid, other.grid, np.eye(4))
    transform = register_affine(
        first, other, rigid=True, metric="mutual-information", initial=still if same_grid else None
    )
    failed = local_agreement(first, other, transform) < SAME_HEAD
    if failed and local_agreement(first, other, still) >= SAME_HEAD:
        transform, failed = still, False  # The search has strayed from where the headers rightly put it.
    if same_grid and (failed or _motion_mm(first, transform) < least_motion_mm):
        return AlignedChannel(other.data, False, failed)
    covered = resample(other.with_data(other.data > 0), first.grid, transform).data
    # Dividing by the coverage keeps the edge of a slab from fading into false dark tissue.
    data = resample(other, first.grid, transform).data / np.maximum(covered, np.float32(0.5))
    return AlignedChannel(data * (covered >= 0.5), True, failed)


def local_agreement(first: Volume, other: Volume, transform: Transform) -> float:
    """The share of the patches inside the head that match better in place than a step to any side.

    A rigid transform puts every fold of one head in its place, whatever the contrasts. Two people's
    heads overlap as well, but their folds do not, so each of the seven places is as likely the best.
    """
    first, other = (shrink(rescale(*pair), _DETAIL_MM) for pair in ((first, "first"), (other, "other")))
    other = resample(other, first.grid, transform)
    depth = gaussian(
        surroundings(first, _DETAIL_MM) & surroundings(other, _DETAIL_MM), _DEPTH_MM / first.spacing
    )
    if not (inside := depth > 0.95 * depth.max()).any():
        return 0.0
    a, b = (image.data - gaussian(image.data, _DETAIL_MM / first.spacing) for image in (first, other))
    patch = _PATCH_MM / first.spacing
    power = gaussian(b * b, patch) + np.float32(1e-12)

    def match(step: int, axis: int) -> Array:
        """The squared local correlation, but for a factor that no shift changes."""
        return gaussian(a * np.roll(b, step, axis), patch)[inside] ** 2 / np.roll(power, step, axis)[inside]

    return float(np.mean(match(0, 0) > np.max([match(*shift) for shift in _SHIFTS], axis=0)))


def _motion_mm(head: Volume, transform: Transform) -> float:
    sample = head.data[::4, ::4, ::4]
    points = to_world(head.affine, 4 * np.argwhere(sample >= sample.mean()))
    return float(np.sqrt(np.square(transform.map_points(points) - points).sum(axis=1).mean()))
