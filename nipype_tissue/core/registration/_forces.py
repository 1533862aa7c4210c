"""Demons forces: found at every voxel, and averaged over the 2 x 2 x 2 voxels of each field node.

``spans[i, j]`` is the range of nodes to do in each row; the rest of an output is left as it is.
"""

import numpy as np
from numpy import float32

from .._jit import kernel
from ..volume import Array


@kernel
def moments(start: int, stop: int, image: Array, weights: Array, spans: Array, out: Array) -> None:
    """Each node's weight times its mean of the image, and of the image's square."""
    for i in range(start, stop):
        for j in range(weights.shape[1]):
            first, count = spans[i, j, 0], spans[i, j, 1] - spans[i, j, 0]
            w, linear, square = weights[i, j, first:], out[0, i, j, first:], out[1, i, j, first:]
            for k in range(count):
                linear[k] = square[k] = 0
            for row in range(4):
                values = image[2 * i + row // 2, 2 * j + row % 2, 2 * first :]
                for k in range(count):
                    share, even, odd = float32(0.125) * w[k], values[2 * k], values[2 * k + 1]
                    linear[k] += share * (even + odd)
                    square[k] += share * (even * even + odd * odd)


@kernel
def forces(
    start: int,
    stop: int,
    f: Array,
    g: Array,
    model: Array,
    spans: Array,
    moving_share: float,
    pointwise: bool,
    out: Array,
) -> None:
    """Node means of ``r * s`` (three channels) and of ``|s|^2 + r^2`` (the fourth).

    With each node's ``model`` (a, b, c), the residual is ``r = a f - b g - c``, and the slope ``s``
    mixes the gradients of ``a f`` and ``b g``. If ``pointwise``, each voxel's terms are divided by
    its fourth, which gives the demons force of Thirion (1998).
    """
    n0, n1, n2 = f.shape
    fine, sums = np.empty((3, n2), np.float32), np.empty((4, n2), np.float32)
    slopes = np.empty((4, n2), np.float32)
    of_f, of_g = float32(0.5 * (1 - moving_share)), float32(0.5 * moving_share)
    for i in range(start, stop):
        for j in range(n1 // 2):
            first, count = spans[i, j, 0], spans[i, j, 1] - spans[i, j, 0]
            if count <= 0:
                continue
            begin, length = 2 * first, 2 * count
            for c in range(3):
                coarse = model[c, i, j, first:]
                for k in range(count):
                    fine[c, 2 * k] = fine[c, 2 * k + 1] = coarse[k]
            for c in range(4):
                for k in range(length):
                    sums[c, k] = 0
            for row in range(4):
                x, y = 2 * i + row // 2, 2 * j + row % 2
                for axis in range(3):
                    x0, x1 = max(x - (axis == 0), 0), min(x + (axis == 0), n0 - 1)
                    y0, y1 = max(y - (axis == 1), 0), min(y + (axis == 1), n1 - 1)
                    z0, z1 = begin - (axis == 2), begin + (axis == 2)
                    f0, f1, g0, g1 = f[x0, y0, z0:], f[x1, y1, z1:], g[x0, y0, z0:], g[x1, y1, z1:]
                    for k in range(length):
                        slopes[axis, k] = of_f * fine[0, k] * (f1[k] - f0[k]) + of_g * fine[1, k] * (
                            g1[k] - g0[k]
                        )
                f0, g0 = f[x, y, begin:], g[x, y, begin:]
                for k in range(length):
                    r = fine[0, k] * f0[k] - fine[1, k] * g0[k] - fine[2, k]
                    norm = slopes[0, k] * slopes[0, k] + slopes[1, k] * slopes[1, k]
                    norm += slopes[2, k] * slopes[2, k] + r * r
                    scale = float32(1) / (norm + float32(1e-5)) if pointwise else float32(1)
                    slopes[3, k] = r * scale
                    sums[3, k] += norm * scale
                for axis in range(3):
                    for k in range(length):
                        sums[axis, k] += slopes[3, k] * slopes[axis, k]
            for c in range(4):
                coarse = out[c, i, j, first:]
                for k in range(count):
                    coarse[k] = float32(0.125) * (sums[c, 2 * k] + sums[c, 2 * k + 1])


def row_spans(active: Array) -> Array:
    """The range of each row that holds its active nodes, less the ends, whose gradient is unknown."""
    length = active.shape[2]
    first = np.maximum(active.argmax(axis=2), 1)
    last = np.minimum(length - active[..., ::-1].argmax(axis=2), length - 1)
    return np.stack([first, np.where(active.any(axis=2), last, first)], axis=-1).astype(np.int64)
