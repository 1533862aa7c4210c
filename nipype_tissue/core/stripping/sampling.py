"""Intensities on a coarse grid, and at scattered points."""

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.jit import inline, kernel
from ..numerics.lanes import flattened
from ..numerics.threads import run_slabs
from ..registration import resample
from ..volume import Array, Grid, Volume, to_world

WORKING_MM = 2.0


def to_working_size(image: Volume) -> Volume:
    """The image on 2 mm voxels, along its own axes and about its own centre."""
    extent = np.array(image.grid.shape) * image.spacing
    # Rounded well away from a whole number, so that round-off in a header does not shift the lattice.
    shape = np.maximum(np.ceil(extent / WORKING_MM - 0.3), 2).astype(int)
    affine = np.eye(4)
    affine[:3, :3] = WORKING_MM * image.affine[:3, :3] / image.spacing
    affine[:3, 3] = to_world(image.affine, (np.array(image.grid.shape) - 1) / 2) - to_world(
        affine, (shape - 1) / 2
    )
    sigma = 0.4 * np.sqrt(np.maximum((WORKING_MM / image.spacing) ** 2 - 1, 0))
    return resample(
        image.with_data(gaussian(image.data, sigma)), Grid(tuple(shape.tolist()), affine), extend=True
    )


def profiles(volume: Volume, origins: Array, directions: Array, steps: Array) -> Array:
    """Trilinear samples at origin + step * direction, in mm, as (origin, step); NaN beyond the voxels."""
    inverse = np.linalg.inv(volume.affine)
    arrays = volume.data, to_world(inverse, origins), directions @ inverse[:3, :3].T, steps
    out = np.empty((len(origins), len(steps)), np.float32)
    run_slabs(_sample_lines, len(out), *(np.require(a, np.float32, ["C", "W"]) for a in arrays), out)
    return out


def values_at(volume: Volume, points: Array) -> Array:
    """Trilinear samples at (n, 3) world points; NaN beyond the voxels."""
    return profiles(volume, points, points, np.zeros(1))[:, 0]


@kernel
def _sample_lines(
    start: int, stop: int, data: Array, origins: Array, directions: Array, steps: Array, out: Array
) -> None:
    n0, n1, n2 = data.shape
    flat, zero = flattened(data), np.float32(0)
    for p in range(start, stop):
        x0, y0, z0 = origins[p, 0], origins[p, 1], origins[p, 2]
        dx, dy, dz = directions[p, 0], directions[p, 1], directions[p, 2]
        for s in range(len(steps)):
            x, y, z = x0 + steps[s] * dx, y0 + steps[s] * dy, z0 + steps[s] * dz
            if not (-0.5 <= x <= n0 - 0.5 and -0.5 <= y <= n1 - 0.5 and -0.5 <= z <= n2 - 0.5):
                out[p, s] = np.nan
                continue
            i, j, k = int(x), int(y), int(z)
            a, b, c = max(x - np.float32(i), zero), max(y - np.float32(j), zero), max(z - np.float32(k), zero)
            # Unsigned indices spare numba's test for negative ones.
            at, along = np.uint64((i * n1 + j) * n2 + k), np.uint64(k + 1 < n2)
            row, plane = np.uint64(n2 * (j + 1 < n1)), np.uint64(n1 * n2 * (i + 1 < n0))
            low = _blend(_between(flat, at, along, c), _between(flat, at + row, along, c), b)
            at += plane
            high = _blend(_between(flat, at, along, c), _between(flat, at + row, along, c), b)
            out[p, s] = _blend(low, high, a)


@inline
def _between(flat: Array, at: np.uint64, step: np.uint64, share: np.float32) -> np.float32:
    return _blend(flat[at], flat[at + step], share)


@inline
def _blend(first: np.float32, second: np.float32, share: np.float32) -> np.float32:
    return first + share * (second - first)
