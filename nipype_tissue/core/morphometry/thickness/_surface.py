"""Points on the surface of the white matter, placed between the voxels' centres."""

from dataclasses import dataclass

import numpy as np

from ...numerics.filters import gaussian
from ...numerics.jit import kernel
from ...numerics.threads import run_slabs
from ...volume import Array

_NORMAL_SIGMA_MM = 0.8


@dataclass(frozen=True, eq=False)
class WhiteSurface:
    """One point for each voxel just outside the white matter. Vectors are in mm along the array's axes."""

    voxels: Array
    """Flat indices."""
    offsets: Array
    """(3, point), from the voxel's centre to where the WM fraction is one half."""
    normals: Array
    """(3, point), of unit length and pointing out."""
    areas: Array
    """The mm² that each point stands for."""


def find_surface(white: Array, spacing: Array) -> WhiteSurface:
    """The surface on which the (i, j, k) fractions ``white`` are one half."""
    inside = white >= 0.5
    touching = np.zeros_like(inside)
    core = (slice(1, -1),) * 3
    for axis in range(3):
        for side in (slice(None, -2), slice(2, None)):
            touching[core] |= inside[(*core[:axis], side, *core[axis + 1 :])]
    voxels = np.flatnonzero(touching & ~inside)
    offsets, normals = np.zeros((2, 3, len(voxels)), np.float32)
    smooth = gaussian(white, _NORMAL_SIGMA_MM / spacing)
    strides = np.array([white.shape[1] * white.shape[2], white.shape[2], 1])
    sizes = np.array(spacing, np.float32)
    run_slabs(_place, len(voxels), white.ravel(), smooth.ravel(), voxels, strides, sizes, offsets, normals)
    # A plane has one such voxel in each row along the axis that crosses it most steeply.
    areas = sizes.prod() / (np.abs(normals) * sizes[:, None]).max(axis=0, initial=1e-6)
    return WhiteSurface(voxels, offsets, normals, areas)


@kernel
def _place(
    start: int,
    stop: int,
    white: Array,
    smooth: Array,
    voxels: Array,
    strides: Array,
    spacing: Array,
    offsets: Array,
    normals: Array,
) -> None:
    for n in range(start, stop):
        v, shortest, along, sign = voxels[n], np.inf, 0, 0
        for axis in range(3):
            for side in (-1, 1):
                other = white[v + side * strides[axis]]
                if other >= 0.5:
                    distance = spacing[axis] * (0.5 - white[v]) / (other - white[v])
                    if distance < shortest:
                        shortest, along, sign = distance, axis, side
        offsets[along, n] = sign * shortest
        length = 0.0
        for axis in range(3):
            normals[axis, n] = (smooth[v - strides[axis]] - smooth[v + strides[axis]]) / spacing[axis]
            length += normals[axis, n] ** 2
        if length < 1e-8:
            normals[along, n], length = -sign, 1.0
        for axis in range(3):
            normals[axis, n] /= np.sqrt(length)
