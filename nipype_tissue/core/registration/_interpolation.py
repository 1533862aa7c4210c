"""Interpolation kernels, in voxel coordinates.

Each works a row at a time: vectorised loops find every point's cell, and a scalar loop reads the
corners. Indices are unsigned there, which spares the test for a negative index.
"""

import numpy as np
from numpy import float32, uint64

from .._jit import inline, kernel
from .._threads import run_slabs
from ..volume import Array

LINEAR, NEAREST, LABEL = range(3)
NO_SHIFTS = np.zeros((0, 0, 0, 0), np.float32)
_NO_SKEW = 1e-5  # voxels across the whole output: less than float32 positions resolve


def interpolate(
    source: Array,
    matrix: Array,
    shape: tuple[int, ...],
    shifts: Array = NO_SHIFTS,
    mode: int = LINEAR,
    extend: bool = True,
) -> Array:
    """Read a float32 stack (channel, i, j, k) at ``matrix @ index + shifts[:, index]``.

    Beyond the source's outer voxel faces the edge is repeated if ``extend``; otherwise it is zero.
    """
    out = np.empty((len(source), *shape), np.float32)
    matrix = np.array(matrix[:3], np.float64)
    skew = np.abs(matrix[:, :3] * (1 - np.eye(3))) @ shape
    if mode == LINEAR and not len(shifts) and skew.max() < _NO_SKEW:
        points = matrix.diagonal()[:, None] * np.arange(max(shape)) + matrix[:, 3:]
        run_slabs(_aligned_planes, shape[0], source, *_axis_weights(points, source.shape[1:], extend), out)
    else:
        run_slabs(interpolate_planes, shape[0], source, matrix, shifts, mode, extend, out)
    return out


def _axis_weights(points: Array, shape: tuple[int, ...], extend: bool) -> tuple[Array, Array]:
    """The (axis, side, point) indices and weights of the two neighbours of (axis, point) positions."""
    last, points = np.array(shape)[:, None] - 1, points.astype(np.float32)
    inside = extend | ((points >= -0.5) & (points < last + 0.5))
    within, low = np.modf(np.clip(points, 0, last))
    indices = np.stack([low, np.minimum(low + 1, last)], axis=1).astype(np.uint64)
    return indices, (np.stack([1 - within, within], axis=1) * inside[:, None]).astype(np.float32)


@kernel
def _aligned_planes(start: int, stop: int, source: Array, indices: Array, weights: Array, out: Array) -> None:
    """Where the axes run alike, a row is a blend of four rows, and each point needs two values of that."""
    line = np.empty(source.shape[3], np.float32)
    left, right, left_weight, right_weight = indices[2, 0], indices[2, 1], weights[2, 0], weights[2, 1]
    for channel in range(len(source)):
        for i in range(start, stop):
            below, above = source[channel, indices[0, 0, i]], source[channel, indices[0, 1, i]]
            x0, x1 = weights[0, 0, i], weights[0, 1, i]
            for j in range(out.shape[2]):
                j0, j1, y0, y1 = indices[1, 0, j], indices[1, 1, j], weights[1, 0, j], weights[1, 1, j]
                for k in range(len(line)):
                    low, high = y0 * below[j0, k] + y1 * below[j1, k], y0 * above[j0, k] + y1 * above[j1, k]
                    line[k] = x0 * low + x1 * high
                for k in range(out.shape[3]):
                    out[channel, i, j, k] = left_weight[k] * line[left[k]] + right_weight[k] * line[right[k]]


@kernel
def _locate(points: Array, count: int, n0: int, n1: int, n2: int, cells: Array) -> None:
    """Find the flat index of each point's cell, and leave its position within the cell in ``points``."""
    for k in range(count):
        cells[k] = 0
    for axis in range(3):
        size = n0 if axis == 0 else n1 if axis == 1 else n2
        last, last_cell = float32(size - 1), float32(max(size - 2, 0))
        for k in range(count):
            x = points[axis, k]
            x = x if x > float32(0) else float32(0)  # also sends NaN to the edge
            x = x if x < last else last
            whole = np.floor(x)
            whole = whole if whole < last_cell else last_cell
            points[axis, k] = x - whole
            cells[k] = cells[k] * size + np.int32(whole)


@inline
def _strides(n0: int, n1: int, n2: int) -> tuple[uint64, uint64, uint64]:
    return uint64(n1 * n2 * (n0 > 1)), uint64(n2 * (n1 > 1)), uint64(n2 > 1)


@kernel
def _trilinear(source: Array, cells: Array, within: Array, count: int, out: Array) -> None:
    s0, s1, s2 = _strides(source.shape[0], source.shape[1], source.shape[2])
    flat = source.reshape(source.size)
    for k in range(count):
        a = uint64(cells[k])
        b, c, d = a + s1, a + s0, a + s0 + s1
        z = within[2, k]
        va, vb = flat[a] + z * (flat[a + s2] - flat[a]), flat[b] + z * (flat[b + s2] - flat[b])
        vc, vd = flat[c] + z * (flat[c + s2] - flat[c]), flat[d] + z * (flat[d + s2] - flat[d])
        low, high = va + within[1, k] * (vb - va), vc + within[1, k] * (vd - vc)
        out[k] = low + within[0, k] * (high - low)


@kernel
def _pick(source: Array, cells: Array, within: Array, vote: bool, out: Array) -> None:
    """The nearest corner's value or, by ``vote``, the value whose corners weigh most."""
    s0, s1, s2 = _strides(source.shape[0], source.shape[1], source.shape[2])
    flat = source.reshape(source.size)
    values, weights = np.empty(8, np.float32), np.empty(8, np.float32)
    for k in range(len(out)):
        cell, x, y, z = uint64(cells[k]), within[0, k], within[1, k], within[2, k]
        nearest = flat[cell + s0 * uint64(x >= 0.5) + s1 * uint64(y >= 0.5) + s2 * uint64(z >= 0.5)]
        out[k] = nearest
        if not vote:
            continue
        mixed = False
        for c in range(8):
            values[c] = flat[cell + s0 * uint64(c >> 2) + s1 * uint64(c >> 1 & 1) + s2 * uint64(c & 1)]
            mixed |= values[c] != nearest
        if not mixed:
            continue
        for c in range(8):
            weights[c] = (x if c & 4 else 1 - x) * (y if c & 2 else 1 - y) * (z if c & 1 else 1 - z)
        best = float32(0)
        for c in range(8):
            total = float32(0)
            for other in range(8):
                total += weights[other] if values[other] == values[c] else float32(0)
            if total > best:
                best, out[k] = total, values[c]


@kernel
def interpolate_planes(
    start: int, stop: int, source: Array, matrix: Array, shifts: Array, mode: int, extend: bool, out: Array
) -> None:
    channels, n0, n1, n2 = source.shape
    count = out.shape[3]
    points, cells = np.empty((3, count), np.float32), np.empty(count, np.int64)
    outside = np.empty(count, np.bool_)
    for i in range(start, stop):
        for j in range(out.shape[2]):
            for k in range(count):
                outside[k] = False
            for axis in range(3):
                first, step = matrix[axis, 0] * i + matrix[axis, 1] * j + matrix[axis, 3], matrix[axis, 2]
                for k in range(count):
                    points[axis, k] = first + step * k
                if len(shifts):
                    for k in range(count):
                        points[axis, k] += shifts[axis, i, j, k]
                if not extend:
                    face = float32(source.shape[axis + 1] - 0.5)
                    for k in range(count):
                        outside[k] |= (points[axis, k] < float32(-0.5)) | (points[axis, k] >= face)
            _locate(points, count, n0, n1, n2, cells)
            for channel in range(channels):
                row = out[channel, i, j]
                if mode == LINEAR:
                    _trilinear(source[channel], cells, points, count, row)
                else:
                    _pick(source[channel], cells, points, mode == LABEL, row)
                if not extend:
                    for k in range(count):
                        row[k] = float32(0) if outside[k] else row[k]


@kernel
def warp_doubled(start: int, stop: int, source: Array, nodes: Array, spans: Array, out: Array) -> None:
    """Read ``source`` at positions known at ``nodes`` (3, i, j, k), onto a grid twice as fine.

    A node is the centre of 2 x 2 x 2 output voxels. Only nodes ``spans[i, j]`` of a row are done.
    """
    _, c0, c1, c2 = nodes.shape
    n0, n1, n2 = source.shape
    points, cells = np.empty((3, 2 * c2), np.float32), np.empty(2 * c2, np.int64)
    padded = np.empty(c2 + 2, np.float32)
    line = padded[1:]
    for i in range(2 * start, 2 * stop):
        i0 = i // 2
        i1 = min(max(i0 + 2 * (i % 2) - 1, 0), c0 - 1)
        for j in range(2 * c1):
            j0 = j // 2
            j1 = min(max(j0 + 2 * (j % 2) - 1, 0), c1 - 1)
            first, count = spans[i0, j0, 0], spans[i0, j0, 1] - spans[i0, j0, 0]
            if count <= 0:
                continue
            near = padded[first:]
            for axis in range(3):
                for k in range(c2):
                    line[k] = (
                        float32(9 / 16) * nodes[axis, i0, j0, k]
                        + float32(3 / 16) * (nodes[axis, i0, j1, k] + nodes[axis, i1, j0, k])
                        + float32(1 / 16) * nodes[axis, i1, j1, k]
                    )
                padded[0], line[c2] = line[0], line[c2 - 1]
                for k in range(count):
                    points[axis, 2 * k] = float32(0.75) * near[k + 1] + float32(0.25) * near[k]
                    points[axis, 2 * k + 1] = float32(0.75) * near[k + 1] + float32(0.25) * near[k + 2]
            _locate(points, 2 * count, n0, n1, n2, cells)
            _trilinear(source, cells, points, 2 * count, out[i, j, 2 * first :])
