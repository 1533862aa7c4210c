"""For each voxel, the nearest of a set of points within a few millimetres."""

import numpy as np

from ..volume import Array
from .jit import inline, kernel
from .threads import run_slabs

_FAR = np.float32(1e4)  # mm²
_CHOICE_BITS = 7
_NONE = np.int32(2**31 - 1)
_SQUARE, _NUMBER = 3, 4  # the rows that follow a point's three offsets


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
    steps = np.ceil(reach / np.asarray(spacing) - 1e-3).astype(np.int64).clip(max=2 ** (_CHOICE_BITS - 1) - 1)
    out = np.empty(shape, np.int32)
    table = np.require(offsets, np.float32, ["C", "W"])
    run_slabs(_nearest_planes, shape[0], seeds, table, np.array(spacing, np.float32), steps, out, slabs=4)
    return out


@inline
def _offer(keys: Array, squares: Array, along: Array, shift: np.float32, choice: int) -> None:
    """A key is a squared distance above the number of its choice, so that one running minimum keeps both."""
    twice, own, low = np.float32(2) * shift, shift * shift, np.int32(choice)
    for k in range(len(keys)):
        square = min(squares[k] + twice * along[k] + own, _FAR)
        keys[k] = min(keys[k], np.int32(np.int32(square * np.float32(1024)) << _CHOICE_BITS | low))


@kernel
def _nearest_planes(
    start: int, stop: int, seeds: Array, offsets: Array, spacing: Array, steps: Array, out: Array
) -> None:
    n0, n1, n2 = seeds.shape
    r0, r1, r2, choices = steps[0], steps[1], steps[2], 2**_CHOICE_BITS - 1
    # Planes that are solved in themselves wait in a ring, so that no vector is kept for the whole volume.
    ring, lines = np.empty((2 * r0 + 1, n1, 5, n2), np.float32), np.empty((n1, 5, n2), np.float32)
    padded, keys = np.empty((5, n2 + 2 * r2), np.float32), np.empty(n2, np.int32)
    for i in range(max(start - r0, 0), stop + r0):
        for j in range(n1 if i < n0 else 0):
            padded[:_SQUARE], padded[_SQUARE], padded[_NUMBER], keys[:] = 0, 2 * _FAR, -1, _NONE
            for k in range(n2):
                number = seeds[i, j, k]
                if number >= 0:
                    padded[_NUMBER, k + r2], padded[_SQUARE, k + r2] = number, 0
                    for axis in range(3):
                        padded[axis, k + r2] = offsets[axis, number]
                        padded[_SQUARE, k + r2] += offsets[axis, number] ** 2
            for t in range(2 * r2 + 1):
                _offer(keys, padded[_SQUARE, t:], padded[2, t:], np.float32(t - r2) * spacing[2], t)
            for k in range(n2):
                t = keys[k] & choices
                shift = np.float32(t - r2) * spacing[2]
                lines[j, 0, k], lines[j, 1, k] = padded[0, k + t], padded[1, k + t]
                lines[j, _SQUARE, k] = padded[_SQUARE, k + t] + shift * (
                    np.float32(2) * padded[2, k + t] + shift
                )
                lines[j, _NUMBER, k] = padded[_NUMBER, k + t]
        for j in range(n1 if i < n0 else 0):
            row, first, keys[:] = ring[i % len(ring), j], max(j - r1, 0), _NONE
            for near in range(first, min(j + r1 + 1, n1)):
                shift = np.float32(near - j) * spacing[1]
                _offer(keys, lines[near, _SQUARE], lines[near, 1], shift, near - first)
            for k in range(n2):
                near = first + (keys[k] & choices)
                shift = np.float32(near - j) * spacing[1]
                row[0, k], row[_NUMBER, k] = lines[near, 0, k], lines[near, _NUMBER, k]
                row[_SQUARE, k] = lines[near, _SQUARE, k] + shift * (
                    np.float32(2) * lines[near, 1, k] + shift
                )
        done = i - r0
        for j in range(n1 if done >= start else 0):
            keys[:] = _NONE
            for near in range(max(done - r0, 0), min(i + 1, n0)):
                slot = near % len(ring)
                _offer(
                    keys, ring[slot, j, _SQUARE], ring[slot, j, 0], np.float32(near - done) * spacing[0], slot
                )
            for k in range(n2):
                out[done, j, k] = np.int32(ring[keys[k] & choices, j, _NUMBER, k])
