"""Interpolation kernels, in voxel coordinates.

Each works a row at a time, on eight points at once: one loop finds every point's cell, and another, for
each channel, reads the corners.
"""

import numpy as np
from numpy import float32

from ..numerics.jit import inline, kernel
from ..numerics.lanes import (
    WIDTH,
    Lanes,
    counting,
    floor,
    gather_pairs,
    if_equal,
    if_less,
    interleave,
    load,
    load_safely,
    prefetch,
    repeated,
    store,
    store_cells,
    store_first,
)
from ..numerics.threads import run_slabs, slab_count
from ..volume import Array

_Place = tuple[Lanes, Lanes]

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
    matrix, slabs = np.array(matrix[:3], np.float64), slab_count(out.size)
    skew = np.abs(matrix[:, :3] * (1 - np.eye(3))) @ shape
    if mode == LINEAR and not len(shifts) and skew.max() < _NO_SKEW:
        run_slabs(_aligned_planes, shape[0], source, matrix, extend, out, slabs=slabs)
    else:
        run_slabs(interpolate_planes, shape[0], source, matrix, shifts, mode, extend, out, slabs=slabs)
    return out


def interpolate_planes(
    start: int,
    stop: int,
    source: Array,
    matrix: Array,
    shifts: Array,
    mode: int,
    extend: bool,
    out: Array,
    first_shifted: int = 0,
) -> None:
    """Some planes of :func:`interpolate`. ``shifts`` begins at the plane ``first_shifted``."""
    arguments = start, stop, _flat(source), source.shape[1:], matrix, shifts, first_shifted
    if mode == LINEAR:
        _linear_planes(*arguments, extend, out)
    else:
        _picked_planes(*arguments, mode == LABEL, extend, out)


def warp_doubled(start: int, stop: int, source: Array, nodes: Array, spans: Array, out: Array) -> None:
    """Read ``source`` at positions known at ``nodes`` (3, i, j, k), onto a grid twice as fine.

    A node is the centre of 2 x 2 x 2 output voxels. Only nodes ``spans[i, j]`` of a row are done.
    """
    _doubled_planes(start, stop, _flat(source), source.shape, nodes, spans, out)


def _flat(source: Array) -> Array:
    """Corners are read in pairs along a row. If rows have one voxel, the last needs a value after it."""
    return source.ravel() if source.shape[-1] > 1 else np.append(source, float32(0))


@inline
def _neighbours(x: float, size: int, extend: bool) -> tuple[int, float32, float32]:
    """The lower of a position's two voxels, and the weights of both."""
    at = float32(x)
    inside = float32(extend or -0.5 <= at < size - 0.5)
    at = min(max(at, float32(0)), float32(size - 1))
    low = int(at)
    return low, inside * (float32(1) - (at - float32(low))), inside * (at - float32(low))


@kernel
def _aligned_planes(start: int, stop: int, source: Array, matrix: Array, extend: bool, out: Array) -> None:
    """Where the axes run alike, a row is a blend of two stretched rows, which its neighbours use too."""
    channels, n0, n1, n2 = source.shape
    _, m0, m1, count = out.shape
    room = count + WIDTH
    cells, weights = np.empty(room, np.uint32), np.empty(2 * room, float32)
    for k in range(room):
        cells[k], weights[k], weights[room + k] = _neighbours(matrix[2, 2] * k + matrix[2, 3], n2, extend)
    line, rows, held = np.empty(n2 + 1, float32), np.empty(2 * room, float32), np.empty(2, np.int64)
    for channel in range(channels):
        for i in range(start, stop):
            i0, x0, x1 = _neighbours(matrix[0, 0] * i + matrix[0, 3], n0, extend)
            i1 = min(i0 + 1, n0 - 1)
            held[0] = held[1] = -1
            for j in range(m1):
                j0, y0, y1 = _neighbours(matrix[1, 1] * j + matrix[1, 3], n1, extend)
                j1 = min(j0 + 1, n1 - 1)
                for near in (j0, j1):
                    if held[near & 1] == near:
                        continue
                    held[near & 1] = near
                    for k in range(n2):
                        line[k] = x0 * source[channel, i0, near, k] + x1 * source[channel, i1, near, k]
                    line[n2] = line[n2 - 1]
                    for k in range(0, count, WIDTH):
                        left, right = gather_pairs(line, 0, cells, k)
                        store(
                            rows,
                            (near & 1) * room + k,
                            load(weights, k) * left + load(weights, room + k) * right,
                        )
                row = ((channel * m0 + i) * m1 + j) * count
                for k in range(0, count, WIDTH):
                    blend = y0 * load(rows, (j0 & 1) * room + k) + y1 * load(rows, (j1 & 1) * room + k)
                    store_first(out, row + k, blend, count - k)


@inline
def _split(x: Lanes, size: int) -> _Place:
    """The cell along one axis, and the position within it. NaN goes to the edge."""
    last_cell = max(size - 2, 0)
    x = if_less(0, x, x, 0)
    x = if_less(x, size - 1, x, size - 1)
    whole = floor(if_less(x, last_cell, x, last_cell))
    return whole, x - whole


@inline
def _locate(
    x: Lanes, y: Lanes, z: Lanes, shape: tuple[int, ...], at: int, cells: Array, within: Array
) -> None:
    _keep(_split(x, shape[0]), _split(y, shape[1]), _split(z, shape[2]), shape, at, cells, within)


@inline
def _keep(
    x: _Place, y: _Place, z: _Place, shape: tuple[int, ...], at: int, cells: Array, within: Array
) -> None:
    """Write the flat index of each point's cell, and its position within the cell."""
    store_cells(cells, at, x[0], y[0], z[0], shape[1], shape[2])
    store(within, 4 * at, x[1])
    store(within, 4 * at + WIDTH, y[1])
    store(within, 4 * at + 2 * WIDTH, z[1])


@inline
def _clear_of_edges(start: float32, step: float32, count: int, size: int) -> bool:
    """Whether a row's positions, and the lanes past its end, stay inside by more than any rounding."""
    end, margin = start + step * float32(count + WIDTH), float32(1e-5) * float32(size)
    return bool((min(start, end) > margin) & (max(start, end) < float32(size - 1) - margin))


@inline
def _between_faces(x: Lanes, size: int, otherwise: Lanes) -> Lanes:
    return if_less(x, -0.5, 0, if_less(x, size - 0.5, otherwise, 0))


@inline
def _locate_row(
    i: int,
    j: int,
    count: int,
    shape: tuple[int, ...],
    matrix: Array,
    shifts: Array,
    first_shifted: int,
    extend: bool,
    cells: Array,
    within: Array,
) -> None:
    """``within`` has four lanes for each eight points: the position, then 1 where the source reaches."""
    x0 = float32(matrix[0, 0] * i + matrix[0, 1] * j + matrix[0, 3])
    y0 = float32(matrix[1, 0] * i + matrix[1, 1] * j + matrix[1, 3])
    z0 = float32(matrix[2, 0] * i + matrix[2, 1] * j + matrix[2, 3])
    dx, dy, dz = float32(matrix[0, 2]), float32(matrix[1, 2]), float32(matrix[2, 2])
    row, size = ((i - first_shifted) * shifts.shape[2] + j) * count, shifts.size // 3
    if not size and _clear_of_edges(x0, dx, count, shape[0]) & _clear_of_edges(y0, dy, count, shape[1]):
        # Most straight rows meet an edge only at their ends, so that two axes need no clamping.
        for k in range(0, count, WIDTH):
            along = counting(k)
            x, y, z = x0 + dx * along, y0 + dy * along, z0 + dz * along
            a, b = floor(x), floor(y)
            _keep((a, x - a), (b, y - b), _split(z, shape[2]), shape, k, cells, within)
            store(within, 4 * k + 3 * WIDTH, _between_faces(z, shape[2], 1))
        return
    for k in range(0, count, WIDTH):
        along = counting(k)
        x, y, z = x0 + dx * along, y0 + dy * along, z0 + dz * along
        if size:
            x += load_safely(shifts, row + k)
            y += load_safely(shifts, size + row + k)
            z += load_safely(shifts, 2 * size + row + k)
        _locate(x, y, z, shape, k, cells, within)
        if not extend:
            inside = _between_faces(x, shape[0], _between_faces(y, shape[1], _between_faces(z, shape[2], 1)))
            store(within, 4 * k + 3 * WIDTH, inside)


@inline
def _corners(source: Array, first: int, shape: tuple[int, ...], cells: Array, at: int) -> tuple[Lanes, ...]:
    """The eight corners of each cell, in the order of the array."""
    s0, s1 = shape[1] * shape[2] * (shape[0] > 1), shape[2] * (shape[1] > 1)
    # The rows to come lie a little further on, in the next planes.
    prefetch(source, first + 2 * s0 + 2 * s1 + np.int64(cells[np.uint64(at)]))
    a, b = gather_pairs(source, first, cells, at)
    c, d = gather_pairs(source, first + s1, cells, at)
    e, f = gather_pairs(source, first + s0, cells, at)
    g, h = gather_pairs(source, first + s0 + s1, cells, at)
    return a, b, c, d, e, f, g, h


@inline
def _trilinear(
    source: Array, first: int, shape: tuple[int, ...], cells: Array, within: Array, at: int
) -> Lanes:
    a, b, c, d, e, f, g, h = _corners(source, first, shape, cells, at)
    x, y, z = load(within, 4 * at), load(within, 4 * at + WIDTH), load(within, 4 * at + 2 * WIDTH)
    a, c, e, g = a + z * (b - a), c + z * (d - c), e + z * (f - e), g + z * (h - g)
    a, e = a + y * (c - a), e + y * (g - e)
    return a + x * (e - a)


@kernel
def _linear_planes(
    start: int,
    stop: int,
    flat: Array,
    shape: tuple[int, ...],
    matrix: Array,
    shifts: Array,
    first_shifted: int,
    extend: bool,
    out: Array,
) -> None:
    channels, m0, m1, count = out.shape
    cells, within = np.empty(count + WIDTH, np.uint32), np.empty(4 * (count + WIDTH), float32)
    for i in range(start, stop):
        for j in range(m1):
            _locate_row(i, j, count, shape, matrix, shifts, first_shifted, extend, cells, within)
            for channel in range(channels):
                first, row = channel * shape[0] * shape[1] * shape[2], ((channel * m0 + i) * m1 + j) * count
                for k in range(0, count, WIDTH):
                    value = _trilinear(flat, first, shape, cells, within, k)
                    if not extend:
                        value = if_less(0, load(within, 4 * k + 3 * WIDTH), value, 0)
                    store_first(out, row + k, value, count - k)


@inline
def _nearest(corners: tuple[Lanes, ...], x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    a, b, c, d, e, f, g, h = corners
    low = if_less(y, 0.5, if_less(z, 0.5, a, b), if_less(z, 0.5, c, d))
    return if_less(x, 0.5, low, if_less(y, 0.5, if_less(z, 0.5, e, f), if_less(z, 0.5, g, h)))


@inline
def _weightiest(corners: tuple[Lanes, ...], x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """The value whose corners weigh most; of equals, the first."""
    a, b, c, d = (1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y
    weights = a * (1 - z), a * z, b * (1 - z), b * z, c * (1 - z), c * z, d * (1 - z), d * z
    best, winner = repeated(0), corners[0]
    for one in range(8):
        # A value's first corner gets its whole weight, so earlier corners need not be looked at.
        total = weights[one]
        for other in range(8):
            if other > one:
                total += if_equal(corners[other], corners[one], weights[other], 0)
        best, winner = if_less(best, total, total, best), if_less(best, total, corners[one], winner)
    return winner


@kernel
def _picked_planes(
    start: int,
    stop: int,
    flat: Array,
    shape: tuple[int, ...],
    matrix: Array,
    shifts: Array,
    first_shifted: int,
    vote: bool,
    extend: bool,
    out: Array,
) -> None:
    channels, m0, m1, count = out.shape
    cells, within = np.empty(count + WIDTH, np.uint32), np.empty(4 * (count + WIDTH), float32)
    for i in range(start, stop):
        for j in range(m1):
            _locate_row(i, j, count, shape, matrix, shifts, first_shifted, extend, cells, within)
            for channel in range(channels):
                first, row = channel * shape[0] * shape[1] * shape[2], ((channel * m0 + i) * m1 + j) * count
                for k in range(0, count, WIDTH):
                    corners = _corners(flat, first, shape, cells, k)
                    x, y, z = (
                        load(within, 4 * k),
                        load(within, 4 * k + WIDTH),
                        load(within, 4 * k + 2 * WIDTH),
                    )
                    value = _weightiest(corners, x, y, z) if vote else _nearest(corners, x, y, z)
                    if not extend:
                        value = if_less(0, load(within, 4 * k + 3 * WIDTH), value, 0)
                    store_first(out, row + k, value, count - k)


@inline
def _doubled(planes: Array, near: int, far: int) -> tuple[Lanes, Lanes]:
    """Sixteen values along a row, from eight nodes, and those before and after, of two rows."""
    before = 3 / 16 * load(planes, near) + 1 / 16 * load(planes, far)
    centre = 9 / 16 * load(planes, near + 1) + 3 / 16 * load(planes, far + 1)
    after = 3 / 16 * load(planes, near + 2) + 1 / 16 * load(planes, far + 2)
    return interleave(centre + before, centre + after)


@kernel
def _doubled_planes(
    start: int, stop: int, flat: Array, shape: tuple[int, ...], nodes: Array, spans: Array, out: Array
) -> None:
    _, c0, c1, c2 = nodes.shape
    room = c2 + 2 * WIDTH
    cells, within = np.empty(2 * room, np.uint32), np.empty(8 * room, float32)
    planes = np.zeros(3 * c1 * room, float32)
    for i in range(2 * start, 2 * stop):
        i0 = i // 2
        i1 = min(max(i0 + 2 * (i % 2) - 1, 0), c0 - 1)
        for axis in range(3):
            for j in range(c1):
                own, other = ((axis * c0 + i0) * c1 + j) * c2, ((axis * c0 + i1) * c1 + j) * c2
                row = (axis * c1 + j) * room
                for k in range(0, c2, WIDTH):
                    blend = 0.75 * load_safely(nodes, own + k) + 0.25 * load_safely(nodes, other + k)
                    store(planes, row + 1 + k, blend)
                planes[row], planes[row + c2 + 1] = planes[row + 1], planes[row + c2]
        for j in range(2 * c1):
            j0 = j // 2
            j1 = min(max(j0 + 2 * (j % 2) - 1, 0), c1 - 1)
            first, end = spans[i0, j0, 0], spans[i0, j0, 1]
            for k in range(first, end, WIDTH):
                near, far, size = j0 * room + k, j1 * room + k, c1 * room
                x, y = _doubled(planes, near, far), _doubled(planes, size + near, size + far)
                z = _doubled(planes, 2 * size + near, 2 * size + far)
                _locate(x[0], y[0], z[0], shape, 2 * (k - first), cells, within)
                _locate(x[1], y[1], z[1], shape, 2 * (k - first) + WIDTH, cells, within)
            row, count = 2 * ((2 * i * c1 + j) * c2 + first), 2 * (end - first)
            for k in range(0, count, WIDTH):
                store_first(out, row + k, _trilinear(flat, 0, shape, cells, within, k), count - k)
