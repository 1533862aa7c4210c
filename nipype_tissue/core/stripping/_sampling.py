"""Intensities on a coarse grid, and at scattered points."""

import numpy as np

from .._filters import gaussian
from .._jit import kernel
from .._threads import run_slabs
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
    for p in range(start, stop):
        for s in range(len(steps)):
            x = origins[p, 0] + steps[s] * directions[p, 0]
            y = origins[p, 1] + steps[s] * directions[p, 1]
            z = origins[p, 2] + steps[s] * directions[p, 2]
            if not (-0.5 <= x <= n0 - 0.5 and -0.5 <= y <= n1 - 0.5 and -0.5 <= z <= n2 - 0.5):
                out[p, s] = np.nan
                continue
            i, j, k = int(x), int(y), int(z)
            i1, j1, k1 = min(i + 1, n0 - 1), min(j + 1, n1 - 1), min(k + 1, n2 - 1)
            a, b, c = max(x - i, 0.0), max(y - j, 0.0), max(z - k, 0.0)
            low = (1 - b) * ((1 - c) * data[i, j, k] + c * data[i, j, k1])
            low += b * ((1 - c) * data[i, j1, k] + c * data[i, j1, k1])
            high = (1 - b) * ((1 - c) * data[i1, j, k] + c * data[i1, j, k1])
            high += b * ((1 - c) * data[i1, j1, k] + c * data[i1, j1, k1])
            out[p, s] = (1 - a) * low + a * high
