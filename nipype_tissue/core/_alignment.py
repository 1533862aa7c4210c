"""Bring a further scan of the same head onto the first one's grid."""

from dataclasses import dataclass

import numpy as np

from .registration import POOR_MATCH, Transform, match_quality, register_affine, resample
from .volume import Array, Volume, to_world

_LEAST_MOTION_MM = 1.0


@dataclass(frozen=True, eq=False)
class AlignedChannel:
    """A scan on the first one's grid."""

    data: Array
    """Zero where the scan does not reach."""
    moved: bool
    failed: bool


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
    failed = match_quality(first, other, transform, metric="mutual-information") < POOR_MATCH
    if same_grid and (failed or _motion_mm(first, transform) < least_motion_mm):
        return AlignedChannel(other.data, False, failed)
    covered = resample(other.with_data(other.data > 0), first.grid, transform).data
    # Dividing by the coverage keeps the edge of a slab from fading into false dark tissue.
    data = resample(other, first.grid, transform).data / np.maximum(covered, np.float32(0.5))
    return AlignedChannel(data * (covered >= 0.5), True, failed)


def _motion_mm(head: Volume, transform: Transform) -> float:
    sample = head.data[::4, ::4, ::4]
    points = to_world(head.affine, 4 * np.argwhere(sample >= sample.mean()))
    return float(np.sqrt(np.square(transform.map_points(points) - points).sum(axis=1).mean()))
