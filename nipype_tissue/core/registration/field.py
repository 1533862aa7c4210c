"""Arithmetic on displacement fields: float32 arrays of shape (3, i, j, k)."""

import numpy as np
from numpy import float32

from ..numerics.filters import gaussian
from ..numerics.jit import kernel
from ..numerics.threads import run_slabs, slab_count
from ..volume import Array, Grid, Volume
from ._interpolation import interpolate

IDENTITY = np.eye(4)[:3].copy()
_SMALLEST_DETERMINANT = 0.1


def multiply(matrix: Array, vectors: Array) -> Array:
    """``matrix[:3, :3] @ vector`` at each voxel."""
    vectors = np.require(vectors, np.float32, ["C", "W"])
    out = np.empty_like(vectors)
    offsets = np.zeros((3, 4), np.float32)
    run_slabs(
        multiply_planes,
        out.shape[1],
        np.array(matrix[:3, :3], np.float32),
        vectors,
        offsets,
        out,
        slabs=slab_count(out.size),
    )
    return out


def compose(field: Array, update: Array) -> Array:
    """The displacement of (1 + field) after (1 + update); both are in voxels."""
    out = interpolate(field, IDENTITY, field.shape[1:], update)
    out += update
    return out


def sample_points(field: Volume, points: Array) -> Array:
    """The values (n, channel) of a field, or of any stack, at world points (n, 3)."""
    indices = np.array((points @ np.linalg.inv(field.affine)[:3, :3].T).T, np.float32, order="C")
    origin = np.zeros((3, 4))
    origin[:, 3] = np.linalg.inv(field.affine)[:3, 3]
    data = np.require(field.data, np.float32, ["C", "W"])
    return interpolate(data, origin, (1, 1, len(points)), indices.reshape(3, 1, 1, -1))[:, 0, 0].T


def determinants(field: Array) -> Array:
    """The Jacobian determinant of 1 + field (in voxels), by central differences."""
    out = np.empty(field.shape[1:], np.float32)
    run_slabs(_determinants, len(out), field, out)
    return out


def unfold(field: Array) -> Array:
    """Smooth a field (in voxels) around the places where it folds or nearly does."""
    for _ in range(30):
        folded = determinants(field) < _SMALLEST_DETERMINANT
        if not folded.any():
            break
        share = np.minimum(20 * gaussian(folded, 1.0), 1)
        for component in field:
            component += share * (gaussian(component, 1.0) - component)
    return field


def invert(field: Volume) -> Volume:
    """The field that undoes a world-space field, on the same lattice grown to hold its image."""
    forward = multiply(np.linalg.inv(field.affine), field.data)
    margins = [
        (int(np.ceil(max(-part.take(0, axis).min(), 0))), int(np.ceil(max(part.take(-1, axis).max(), 0))))
        for axis, part in enumerate(forward)
    ]
    forward = np.pad(forward, [(0, 0), *margins], mode="edge")
    to_parent = np.eye(4)
    to_parent[:3, 3] = [-before for before, _ in margins]
    grid = Grid(forward.shape[1:], field.affine @ to_parent)
    back, step = -forward, np.zeros_like(forward)
    # The fixed-point iteration of Chen et al. (2008). Damping keeps it stable where the field
    # stretches, and momentum keeps it quick where the field compresses.
    for _ in range(14):
        error = compose(forward, back)
        error *= float32(0.55)
        step *= float32(0.35)
        step -= error
        back += step
    return Volume(multiply(grid.affine, back), grid.affine)


@kernel
def multiply_planes(start: int, stop: int, matrix: Array, vectors: Array, offsets: Array, out: Array) -> None:
    """``matrix[:, :3] @ vector + offsets @ (i, j, k, 1)`` at each voxel."""
    for i in range(start, stop):
        for axis in range(3):
            a, b, c, step = matrix[axis, 0], matrix[axis, 1], matrix[axis, 2], offsets[axis, 2]
            for j in range(out.shape[2]):
                first = float32(offsets[axis, 0] * i + offsets[axis, 1] * j + offsets[axis, 3])
                for k in range(out.shape[3]):
                    turned = a * vectors[0, i, j, k] + b * vectors[1, i, j, k] + c * vectors[2, i, j, k]
                    out[axis, i, j, k] = turned + first + step * float32(k)


@kernel
def _determinants(start: int, stop: int, u: Array, out: Array) -> None:
    n0, n1, n2 = out.shape
    m = np.empty((3, 3), np.float32)
    for i in range(start, stop):
        i0, i1 = max(i - 1, 0), min(i + 1, n0 - 1)
        for j in range(n1):
            j0, j1 = max(j - 1, 0), min(j + 1, n1 - 1)
            for k in range(n2):
                k0, k1 = max(k - 1, 0), min(k + 1, n2 - 1)
                for c in range(3):
                    m[c, 0] = (u[c, i1, j, k] - u[c, i0, j, k]) / float32(max(i1 - i0, 1))
                    m[c, 1] = (u[c, i, j1, k] - u[c, i, j0, k]) / float32(max(j1 - j0, 1))
                    m[c, 2] = (u[c, i, j, k1] - u[c, i, j, k0]) / float32(max(k1 - k0, 1))
                    m[c, c] += float32(1)
                out[i, j, k] = (
                    m[0, 0] * (m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1])
                    - m[0, 1] * (m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0])
                    + m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0])
                )
