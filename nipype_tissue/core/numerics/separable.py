"""Resampling between two grids whose axes are parallel, with a matrix of weights for each axis."""

import math
from collections.abc import Sequence

import numpy as np

from ..volume import Array, Box, Grid, Volume, to_world
from .jit import kernel
from .lanes import WIDTH, flattened, gather_pairs, load, repeated, store, store_first
from .threads import run_slabs, slab_count


def along_axes(data: Array, matrices: Sequence[Array]) -> Array:
    """Multiply each axis of a 3-D array by its banded (new length, old length) matrix, in float32."""
    out = np.empty([len(matrix) for matrix in matrices], np.float32)
    source = np.require(data, np.uint8 if data.dtype == np.uint8 else np.float32, ["C", "W"])
    first, second, (columns, weights) = map(_bands, matrices)
    # Along a row, the kernel takes two taps of eight voxels at a time.
    lanes = 0, -len(columns) % WIDTH
    last = np.pad(columns, lanes), np.pad(weights, [(0, len(weights) % 2), lanes])
    run_slabs(_multiply_planes, len(out), source, *first, *second, *last, out, slabs=slab_count(4 * out.size))
    return out


def mean_on(volume: Volume, grid: Grid, scale: float = 1.0, voxel_mm: Array | None = None) -> Array:
    """``scale`` times the mean of a 3-D volume over each voxel of a grid whose axes are parallel to its own.

    ``voxel_mm`` is the size of those voxels, if the grid skips some.
    """
    to_volume = np.linalg.solve(volume.affine, grid.affine)
    widths = (grid.spacing if voxel_mm is None else voxel_mm) / volume.spacing
    first, *others = (
        _mean_weights(
            to_volume[n, 3] + to_volume[n, n] * np.arange(grid.shape[n]), volume.grid.shape[n], widths[n]
        )
        for n in range(3)
    )
    return along_axes(volume.data, [np.float32(scale) * first, *others])


def box_around(part: Grid, grid: Grid) -> Box:
    """The voxels of ``grid`` that cover another grid, whose axes run as its own do."""
    corners = np.array([[-0.5] * 3, np.subtract(part.shape, 0.5)])
    low, high = to_world(np.linalg.solve(grid.affine, part.affine), corners)
    return tuple(
        slice(max(math.floor(a), 0), max(math.ceil(b) + 1, 0)) for a, b in zip(low, high, strict=True)
    )


def _mean_weights(positions: Array, length: int, width: float) -> Array:
    """The (position, voxel) matrix for the mean over ``width`` voxels, or linear interpolation under one.

    Positions are voxel indices. There is nothing beyond the row's ends.
    """
    width = max(width, 1.0)
    weights = ((width + 1) / 2 - np.abs(positions[:, None] - np.arange(length))).clip(0, 1) / width
    return np.where(weights > 1e-3, weights, 0).astype(np.float32)


def _bands(matrix: Array) -> tuple[Array, Array]:
    """Each row's first column that counts, and the (tap, row) weights from there on."""
    used = np.abs(matrix) > 1e-6 * np.abs(matrix).max(initial=0)
    firsts, ends = used.argmax(axis=1), matrix.shape[1] - used[:, ::-1].argmax(axis=1)
    taps = int(np.max((ends - firsts) * used.any(axis=1), initial=1))
    firsts = np.minimum(firsts, matrix.shape[1] - taps)
    weights = matrix[np.arange(len(matrix)), firsts + np.arange(taps)[:, None]]
    return firsts.astype(np.uint32), np.ascontiguousarray(weights, np.float32)


@kernel
def _multiply_planes(
    start: int,
    stop: int,
    source: Array,
    firsts0: Array,
    weights0: Array,
    firsts1: Array,
    weights1: Array,
    firsts2: Array,
    weights2: Array,
    out: Array,
) -> None:
    _, rows, columns = source.shape
    _, height, count = out.shape
    plane, row = np.zeros(rows * columns + WIDTH, np.float32), np.zeros(columns + 2 * WIDTH, np.float32)
    for i in range(start, stop):
        for tap in range(len(weights0)):
            weight, values = weights0[tap, i], flattened(source[firsts0[i] + tap])
            for v in range(len(values)):
                plane[v] = (plane[v] if tap else np.float32(0)) + weight * np.float32(values[v])
        for j in range(height):
            for v in range(0, columns, WIDTH):
                total = repeated(0)
                for tap in range(len(weights1)):
                    total += weights1[tap, j] * load(plane, (firsts1[j] + tap) * columns + v)
                store(row, v, total)
            row[columns] = 0
            for k in range(0, count, WIDTH):
                total = repeated(0)
                for tap in range(0, len(weights2), 2):
                    own, following = gather_pairs(row, tap, firsts2, k)
                    at = tap * len(firsts2) + k
                    total += load(weights2, at) * own + load(weights2, at + len(firsts2)) * following
                store_first(out, (i * height + j) * count + k, total, count - k)
