"""The slopes of a displacement field: their bounds, their determinant, and the exact inverse."""

import numpy as np
from numpy import float32

from ...numerics.jit import inline, kernel
from ...numerics.threads import run_chunks, run_slabs
from ...registration import Transform
from ...registration.field import multiply
from ...volume import Array, Grid, Volume

# Bounds on the Jacobian J of the field, at the corners of its cells. The norms are Frobenius', and
# are the square root of 3 where nothing is deformed.
_LEAST_VOLUME = 0.1
_LARGEST_NORM = 4.0
_LARGEST_INVERSE_NORM = 5.0
_ROUNDS = 200
_LAST_STEP = float32(0.05)  # of a cell; the error that it leaves is far smaller


def limit_strain(field: Volume) -> Volume:
    """Smooth a field just where it squeezes or stretches too hard, so that it has a smooth inverse."""
    u = multiply(np.linalg.inv(field.affine), field.data)
    doubtful = np.ones(field.grid.shape, bool)
    for _ in range(_ROUNDS):
        strained = np.zeros_like(doubtful)
        run_slabs(_find_strained, len(strained), u, doubtful, strained)
        if not strained.any():
            break
        doubtful[:] = False
        _relax(u, np.column_stack(np.unravel_index(np.flatnonzero(strained), strained.shape)), doubtful)
    return field.with_data(multiply(field.affine, u))


def invert_on(transform: Transform, lattice: Grid) -> Transform:
    """The inverse of a transform that has a field, solved on a ``lattice`` in its moving space."""
    field = transform.field
    assert field is not None
    to_world = transform.affine @ field.affine
    out = np.empty((3, *lattice.shape), np.float32)
    matrices = (np.array(m[:3], np.float32) for m in (np.linalg.inv(to_world) @ lattice.affine, to_world))
    run_slabs(_solve, lattice.shape[0], _in_cells(field), *matrices, out)
    return Transform(
        transform.moving, transform.fixed, np.linalg.inv(transform.affine), Volume(out, lattice.affine)
    )


def jacobian_on(transform: Transform, grid: Grid, within: Array | bool = True) -> Array:
    """The moving volume per unit of fixed volume, at the centre of each voxel of ``grid`` within a mask."""
    out = np.zeros(grid.shape, np.float32)
    np.copyto(out, abs(np.linalg.det(transform.affine[:3, :3])), where=within)
    if (field := transform.field) is not None:
        to_field = np.array((np.linalg.inv(field.affine) @ grid.affine)[:3], np.float32)
        run_slabs(_scale_by_volume, len(out), _in_cells(field), to_field, out)
    return out


def _in_cells(field: Volume) -> Array:
    """(i, j, k, 3) in units of the lattice. With the vectors last, a cell's corners share cache lines."""
    out, to_cells = np.empty((*field.grid.shape, 3), np.float32), np.linalg.inv(field.affine)

    def fill(planes: slice) -> None:
        for axis, component in enumerate(multiply(to_cells, field.data[:, planes])):
            out[planes, ..., axis] = component

    run_chunks(fill, len(out), width=out[0, ..., 0].size)
    return out


@kernel
def _find_strained(start: int, stop: int, u: Array, doubtful: Array, out: Array) -> None:
    """Look at the eight Jacobians that one-sided differences give a node: those of its cells' corners."""
    n0, n1, n2 = out.shape
    edges = np.empty((3, 2, 3), np.float32)
    for i in range(start, stop):
        for j in range(n1):
            for k in range(n2):
                if not doubtful[i, j, k]:
                    continue
                for c in range(3):
                    here = u[c, i, j, k]
                    edges[0, 0, c], edges[0, 1, c] = (
                        here - u[c, max(i - 1, 0), j, k],
                        u[c, min(i + 1, n0 - 1), j, k] - here,
                    )
                    edges[1, 0, c], edges[1, 1, c] = (
                        here - u[c, i, max(j - 1, 0), k],
                        u[c, i, min(j + 1, n1 - 1), k] - here,
                    )
                    edges[2, 0, c], edges[2, 1, c] = (
                        here - u[c, i, j, max(k - 1, 0)],
                        u[c, i, j, min(k + 1, n2 - 1)] - here,
                    )
                    edges[c, 0, c] += 1
                    edges[c, 1, c] += 1
                strained = False
                for corner in range(8):
                    x, y, z = corner >> 2, corner >> 1 & 1, corner & 1
                    a = edges[0, x, 0], edges[0, x, 1], edges[0, x, 2]
                    b = edges[1, y, 0], edges[1, y, 1], edges[1, y, 2]
                    d = edges[2, z, 0], edges[2, z, 1], edges[2, z, 2]
                    ab, bd, da = _cross(a, b), _cross(b, d), _cross(d, a)
                    volume = _dot(ab, d)
                    strained |= bool(volume < _LEAST_VOLUME)
                    strained |= bool(_dot(a, a) + _dot(b, b) + _dot(d, d) > _LARGEST_NORM**2)
                    strained |= bool(
                        _dot(ab, ab) + _dot(bd, bd) + _dot(da, da) > (_LARGEST_INVERSE_NORM * volume) ** 2
                    )
                out[i, j, k] = strained


_Vector = tuple[float32, float32, float32]


@inline
def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _dot(a: _Vector, b: _Vector) -> float32:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _relax(u: Array, nodes: Array, doubtful: Array) -> None:
    """Move these nodes and their face neighbours towards the mean of their own; mark those affected."""
    _, n0, n1, n2 = u.shape
    for n in range(len(nodes)):
        for step in range(7):
            i = min(max(nodes[n, 0] + (step == 1) - (step == 2), 0), n0 - 1)
            j = min(max(nodes[n, 1] + (step == 3) - (step == 4), 0), n1 - 1)
            k = min(max(nodes[n, 2] + (step == 5) - (step == 6), 0), n2 - 1)
            i0, j0, k0 = max(i - 1, 0), max(j - 1, 0), max(k - 1, 0)
            i1, j1, k1 = min(i + 1, n0 - 1), min(j + 1, n1 - 1), min(k + 1, n2 - 1)
            for c in range(3):
                around = u[c, i0, j, k] + u[c, i1, j, k] + u[c, i, j0, k] + u[c, i, j1, k]
                around += u[c, i, j, k0] + u[c, i, j, k1]
                u[c, i, j, k] += (0.15 if step else 0.4) * (around / 6 - u[c, i, j, k])
            doubtful[i0, j, k] = doubtful[i1, j, k] = doubtful[i, j0, k] = doubtful[i, j1, k] = True
            doubtful[i, j, k0] = doubtful[i, j, k1] = doubtful[i, j, k] = True


@inline
def _cell(x: float32, size: int) -> tuple[int, float32, float32]:
    """A position's cell, its place in that, and 0 where it lies beyond the field, whose edge is repeated."""
    inside = min(max(x, float32(0)), float32(size - 1))
    cell = min(int(inside), size - 2)
    return cell, inside - float32(cell), float32(inside == x)


@inline
def _read(
    u: Array, i: int, j: int, k: int, c: int, a: float32, b: float32, d: float32
) -> tuple[float32, ...]:
    """One component of the field within a cell, and its three slopes."""
    s00, s01 = u[i, j, k + 1, c] - u[i, j, k, c], u[i, j + 1, k + 1, c] - u[i, j + 1, k, c]
    s10, s11 = u[i + 1, j, k + 1, c] - u[i + 1, j, k, c], u[i + 1, j + 1, k + 1, c] - u[i + 1, j + 1, k, c]
    v00, v01 = u[i, j, k, c] + d * s00, u[i, j + 1, k, c] + d * s01
    v10, v11 = u[i + 1, j, k, c] + d * s10, u[i + 1, j + 1, k, c] + d * s11
    low, high = v00 + b * (v01 - v00), v10 + b * (v11 - v10)
    near, far = s00 + b * (s01 - s00), s10 + b * (s11 - s10)
    return (
        low + a * (high - low),
        high - low,
        v01 - v00 + a * (v11 - v10 - v01 + v00),
        near + a * (far - near),
    )


@inline
def _linearise(u: Array, x: float32, y: float32, z: float32) -> tuple[_Vector, _Vector, _Vector, _Vector]:
    """The field at a point, and the three columns of the Jacobian of the identity plus the field."""
    (p, a, w0), (q, b, w1), (r, d, w2) = _cell(x, u.shape[0]), _cell(y, u.shape[1]), _cell(z, u.shape[2])
    f, g, h = _read(u, p, q, r, 0, a, b, d), _read(u, p, q, r, 1, a, b, d), _read(u, p, q, r, 2, a, b, d)
    one = float32(1)
    return (
        (f[0], g[0], h[0]),
        (one + w0 * f[1], w0 * g[1], w0 * h[1]),
        (w1 * f[2], one + w1 * g[2], w1 * h[2]),
        (w2 * f[3], w2 * g[3], one + w2 * h[3]),
    )


@inline
def _place(m: Array, i: int, j: int, k: int) -> _Vector:
    index = float32(i), float32(j), float32(k)
    return (
        _dot((m[0, 0], m[0, 1], m[0, 2]), index) + m[0, 3],
        _dot((m[1, 0], m[1, 1], m[1, 2]), index) + m[1, 3],
        _dot((m[2, 0], m[2, 1], m[2, 2]), index) + m[2, 3],
    )


@kernel
def _scale_by_volume(start: int, stop: int, u: Array, to_field: Array, out: Array) -> None:
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                if out[i, j, k]:
                    x, y, z = _place(to_field, i, j, k)
                    _, c0, c1, c2 = _linearise(u, x, y, z)
                    out[i, j, k] *= _dot(c0, _cross(c1, c2))


@kernel
def _solve(start: int, stop: int, u: Array, to_field: Array, to_world: Array, out: Array) -> None:
    """Newton's method for ``v + u(x + v) = 0`` at each point x, starting from its neighbour's answer."""
    for i in range(start, stop):
        for j in range(out.shape[2]):
            v0 = v1 = v2 = float32(0)
            for k in range(out.shape[3]):
                x, y, z = _place(to_field, i, j, k)
                least, s0, s1, s2 = float32(np.inf), float32(0), float32(0), float32(0)
                for _ in range(60):
                    there, c0, c1, c2 = _linearise(u, x + v0, y + v1, z + v2)
                    error = v0 + there[0], v1 + there[1], v2 + there[2]
                    square = _dot(error, error)
                    if square > least and abs(s0) + abs(s1) + abs(s2) > 0.02:
                        # The last step overshot: take back half of it.
                        s0, s1, s2 = s0 / float32(2), s1 / float32(2), s2 / float32(2)
                        v0, v1, v2 = v0 + s0, v1 + s1, v2 + s2
                        continue
                    least, across = square, _cross(c1, c2)
                    scale = float32(1) / max(_dot(c0, across), float32(0.02))
                    s0, s1 = _dot(error, across) * scale, _dot(error, _cross(c2, c0)) * scale
                    s2 = _dot(error, _cross(c0, c1)) * scale
                    v0, v1, v2 = v0 - s0, v1 - s1, v2 - s2
                    if abs(s0) + abs(s1) + abs(s2) < _LAST_STEP:
                        break
                for c in range(3):
                    out[c, i, j, k] = to_world[c, 0] * v0 + to_world[c, 1] * v1 + to_world[c, 2] * v2
