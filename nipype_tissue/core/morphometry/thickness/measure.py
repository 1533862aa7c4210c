"""Thickness as the depth of grey matter over each point of the white matter's surface."""

from dataclasses import dataclass

import numpy as np

from ...numerics.filters import gaussian
from ...numerics.morphology import component_numbers
from ...numerics.nearest import nearest_points
from ...numerics.threads import run_slabs
from ...volume import Array, Volume, bounding_box
from ._rays import THICKEST_MM, cast_rays
from ._surface import find_surface

_INTO_CORTEX_MM = 0.8
_SMOOTHING_MM = 1.0
_ISLAND = 0.1  # of the largest piece of WM


@dataclass(frozen=True, eq=False)
class Thickness:
    """Cortical thickness in mm. Means are over the area of the WM's surface, as FreeSurfer's are."""

    map: Volume
    """In each voxel of cortex, the thickness over the nearest WM; zero elsewhere."""
    voxels: Array
    """For each measured point of the surface, the flat index of the cortex just above it."""
    depths: Array
    areas: Array

    @property
    def mean(self) -> float:
        """NaN if no cortex lies on any WM."""
        return (
            float(np.average(self.depths.astype(float), weights=self.areas)) if len(self.depths) else np.nan
        )

    def by_region(self, labels: Array) -> dict[int, float]:
        """The mean of each value of an (i, j, k) label image that has any cortex."""
        numbers, ranks = np.unique(labels.ravel()[self.voxels], return_inverse=True)
        means = np.bincount(ranks, self.areas * self.depths) / np.bincount(ranks, self.areas)
        return dict(zip(numbers.tolist(), means.tolist(), strict=True))


def measure_thickness(cortex: Volume, white: Array, inside: Array | None = None) -> Thickness:
    """Measure the cortex from its fractions, to a small part of a voxel.

    From each point of the WM's surface, a ray adds up the tissue that it crosses until it reaches the
    middle of the CSF. Where two banks touch and hide the sulcus, it ends where the distance from the WM
    is largest, as in projection-based thickness (Dahnke et al. 2013).

    Parameters
    ----------
    cortex, white
        (i, j, k) shares of the cerebral cortex and of the WM. The rest of a voxel counts as CSF.
    inside
        The voxels that are labelled as cortex. By default, those that are mostly cortex.

    Examples
    --------
    >>> radius = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    >>> white, brain = np.clip(12.5 - radius, 0, 1), np.clip(15 - radius, 0, 1)
    >>> round(measure_thickness(Volume(brain - white, np.eye(4)), white).mean, 1)
    2.5
    """
    inside = cortex.data >= 0.5 if inside is None else inside
    result = np.zeros(cortex.data.shape, np.float32)
    if not inside.any():
        return Thickness(cortex.with_data(result), *np.zeros((3, 0), np.intp))
    spacing, box = cortex.spacing, bounding_box(inside, 4)
    white = _without_islands(np.array(white[box], np.float32))
    outer = np.clip(1 - white - cortex.data[box], 0, 1, dtype=np.float32)

    surface = find_surface(white, spacing)
    nearest = nearest_points(white.shape, spacing, surface.voxels, surface.offsets, THICKEST_MM)
    sizes = spacing[:, None].astype(np.float32)
    points = np.array(np.unravel_index(surface.voxels, white.shape), np.float32) * sizes + surface.offsets
    ahead = np.rint((points + np.float32(_INTO_CORTEX_MM) * surface.normals) / sizes).astype(np.intp)
    above = np.ravel_multi_index(ahead + [[part.start] for part in box], inside.shape, mode="clip")
    chosen = np.flatnonzero(inside.ravel()[above])
    depths = np.empty(len(chosen), np.float32)
    run_slabs(
        cast_rays, len(chosen), chosen, points, surface.normals, nearest, outer, sizes[:, 0].copy(), depths
    )
    del outer

    areas = surface.areas[chosen]
    smoothed = _smooth(white.shape, spacing, surface.voxels, chosen, depths, areas)
    np.multiply(np.append(smoothed, np.float32(0))[nearest], inside[box], out=result[box])
    return Thickness(cortex.with_data(result), above[chosen], depths, areas)


def _without_islands(white: Array) -> Array:
    """Clear the small pieces, such as vessels and fat, that look like WM and have no cortex on them."""
    members = component_numbers(inside := white >= 0.5, corners=False)
    sizes = np.bincount(members, minlength=1)
    white[inside] *= (sizes >= _ISLAND * sizes.max())[members]
    return white


def _smooth(
    shape: tuple[int, ...], spacing: Array, voxels: Array, chosen: Array, depths: Array, areas: Array
) -> Array:
    """At every point of the surface, the mean of the depths nearby; zero if there is none."""

    def spread(values: Array) -> Array:
        scattered = np.zeros(shape, np.float32)
        scattered.ravel()[voxels[chosen]] = values
        return np.asarray(gaussian(scattered, _SMOOTHING_MM / spacing).ravel()[voxels])

    return spread(areas * depths) / np.maximum(spread(areas), np.float32(1e-20))
