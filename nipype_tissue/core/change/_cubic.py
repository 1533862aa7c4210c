"""Cubic convolution (Keys 1981).

Linear interpolation blurs by an amount that depends on where it samples, and a difference of blur between
two visits reads as a change of the cortex. This kernel's second moment is zero everywhere.
"""

import numpy as np
from numpy import float32

from ..numerics.jit import inline, kernel
from ..numerics.lanes import absolute, counting, flattened, if_less, load_safely, repeated, summed
from ..numerics.threads import run_slabs
from ..volume import Array, Volume

_CHUNK = 1 << 15


def cubic_at(image: Volume, transform: Array, points: Array) -> Array:
    """The image's values at ``transform`` of (3, n) world points. Its edge is repeated."""
    matrix = np.array((np.linalg.inv(image.affine) @ transform)[:3], float32)
    data, points = (np.require(array, float32, ["C", "W"]) for array in (image.data, points))
    out = np.empty(points.shape[1], float32)
    run_slabs(_convolve, len(out), data, matrix, points, out, slabs=1 + len(out) // _CHUNK)
    return out


@inline
def _taps(t: float32) -> tuple[float32, float32, float32, float32]:
    """Keys (1981), equation 15, at the four voxels around a point that lies ``t`` past the second."""
    s, half = float32(1) - t, float32(0.5)
    before, after = -half * t * s * s, -half * t * t * s
    return before, s - float32(2) * before + after, t - float32(2) * after + before, after


@kernel
def _convolve(start: int, stop: int, data: Array, matrix: Array, points: Array, out: Array) -> None:
    n0, n1, n2 = data.shape
    flat, zero = flattened(data), float32(0)
    for n in range(start, stop):
        a, b, c = points[0, n], points[1, n], points[2, n]
        x = min(
            max(matrix[0, 0] * a + matrix[0, 1] * b + matrix[0, 2] * c + matrix[0, 3], zero), float32(n0 - 1)
        )
        y = min(
            max(matrix[1, 0] * a + matrix[1, 1] * b + matrix[1, 2] * c + matrix[1, 3], zero), float32(n1 - 1)
        )
        z = min(
            max(matrix[2, 0] * a + matrix[2, 1] * b + matrix[2, 2] * c + matrix[2, 3], zero), float32(n2 - 1)
        )
        i, j, k = max(int(x), 0), max(int(y), 0), max(int(z) - 1, 0)
        along0, along1 = _taps(x - float32(i)), _taps(y - float32(j))
        rows = repeated(0)
        for p in range(4):
            plane = min(max(i + p - 1, 0), n0 - 1) * n1
            for q in range(4):
                row = (plane + min(max(j + q - 1, 0), n1 - 1)) * n2
                rows += along0[p] * along1[q] * load_safely(flat, row + k)
        d = absolute(counting(k) - z)
        near, far = (1.5 * d - 2.5) * d * d + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2
        taps = if_less(counting(k), n2, if_less(d, 1, near, if_less(d, 2, far, 0)), 0)
        out[n] = summed(rows * taps) / summed(taps)
