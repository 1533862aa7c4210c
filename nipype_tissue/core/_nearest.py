"""For each voxel, the nearest of a set of points within a few millimetres."""

import numpy as np

from ._jit import inline, kernel
from ._threads import run_slabs
from .volume import Array

_FAR = np.float32(1e4)


def nearest_points(
    shape: tuple[int, ...], spacing: Array, voxels: Array, offsets: Array, reach: float
) -> Array:
    """The (i, j, k) number of the nearest point, or -1 if none lies within ``reach`` mm along every axis.

    Point ``n`` lies ``offsets[:, n]`` mm from the centre of the voxel whose flat index is ``voxels[n]``, and
    a voxel has one point at most. Vectors are passed along one axis after another (Danielsson 1980), which
    is exact for points at the centres, and errs by a small part of the offsets for others.
    """
    if len(voxels) >= 2**24:
        raise ValueError(f"{len(voxels)} points are too many to number exactly in float32")
    seeds = np.full(shape, -1, np.int32)
    seeds.ravel()[voxels] = np.arange(len(voxels))
    steps = np.ceil(reach / np.asarray(spacing) - 1e-3).astype(np.int64)
    out = np.empty(shape, np.int32)
    table = np.require(offsets, np.float32, ["C", "W"])
    run_slabs(_nearest_planes, shape[0], seeds, table, np.array(spacing, np.float32), steps, out, slabs=4)
    return out


@inline
def _keep_nearer(best: Array, other: Array, start: int, count: int, axis: int, shift: np.float32) -> None:
    """Rows are a point's offset on three axes, its number and, in ``best``, its squared distance."""
    zero = np.float32(0)
    d0, d1, d2 = shift if axis == 0 else zero, shift if axis == 1 else zero, shift if axis == 2 else zero
    o0, o1, o2, numbers = other[0, start:], other[1, start:], other[2, start:], other[3, start:]
    for k in range(count):
        x, y, z, number = o0[k] + d0, o1[k] + d1, o2[k] + d2, numbers[k]
        square = x * x + y * y + z * z
        nearer = square < best[4, k]
        best[0, k] = x if nearer else best[0, k]
        best[1, k] = y if nearer else best[1, k]
        best[2, k] = z if nearer else best[2, k]
        best[3, k] = number if nearer else best[3, k]
        best[4, k] = square if nearer else best[4, k]


@inline
def _clear(rows: Array) -> None:
    for row in range(len(rows)):
        value = np.float32(-1) if row == 3 else _FAR
        for k in range(rows.shape[1]):
            rows[row, k] = value


@kernel
def _nearest_planes(
    start: int, stop: int, seeds: Array, offsets: Array, spacing: Array, steps: Array, out: Array
) -> None:
    n0, n1, n2 = seeds.shape
    r0, r1, r2 = steps[0], steps[1], steps[2]
    # Planes that are solved in themselves wait in a ring, so that no vector is kept for the whole volume.
    ring, lines = np.empty((2 * r0 + 1, n1, 5, n2), np.float32), np.empty((n1, 5, n2), np.float32)
    padded, best = np.empty((5, n2 + 2 * r2), np.float32), np.empty((5, n2), np.float32)
    for i in range(max(start - r0, 0), stop + r0):
        for j in range(n1 if i < n0 else 0):
            _clear(padded)
            _clear(lines[j])
            for k in range(n2):
                number = seeds[i, j, k]
                if number >= 0:
                    padded[3, k + r2] = number
                    for axis in range(3):
                        padded[axis, k + r2] = offsets[axis, number]
            for t in range(2 * r2 + 1):
                _keep_nearer(lines[j], padded, t, n2, 2, np.float32(t - r2) * spacing[2])
        for j in range(n1 if i < n0 else 0):
            row = ring[i % len(ring), j]
            _clear(row)
            for near in range(max(j - r1, 0), min(j + r1 + 1, n1)):
                _keep_nearer(row, lines[near], 0, n2, 1, np.float32(near - j) * spacing[1])
        done = i - r0
        for j in range(n1 if done >= start else 0):
            _clear(best)
            for near in range(max(done - r0, 0), min(i + 1, n0)):
                _keep_nearer(best, ring[near % len(ring), j], 0, n2, 0, np.float32(near - done) * spacing[0])
            for k in range(n2):
                out[done, j, k] = np.int32(best[3, k])
