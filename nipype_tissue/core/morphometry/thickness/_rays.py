"""The depth of cortex along rays that leave the white matter."""

import numpy as np
from numpy import float32

from ...numerics.jit import inline, kernel
from ...volume import Array

THICKEST_MM = 6.0

_STEP_MM = 0.25
_STEPS = int(THICKEST_MM / _STEP_MM) + 1
# Less CSF than this is no sign of a sulcus.
_FAINT = 0.1
# How far the CSF in a sulcus may lie beyond its middle, as it does between banks of unlike thickness.
_PAST_THE_MIDDLE_MM = 0.75


@inline
def _trilinear(image: Array, x: float32, y: float32, z: float32) -> float32:
    i, j, k = int(x), int(y), int(z)
    a, b, c = x - float32(i), y - float32(j), z - float32(k)
    v00 = image[i, j, k] + c * (image[i, j, k + 1] - image[i, j, k])
    v01 = image[i, j + 1, k] + c * (image[i, j + 1, k + 1] - image[i, j + 1, k])
    v10 = image[i + 1, j, k] + c * (image[i + 1, j, k + 1] - image[i + 1, j, k])
    v11 = image[i + 1, j + 1, k] + c * (image[i + 1, j + 1, k + 1] - image[i + 1, j + 1, k])
    low, high = v00 + b * (v01 - v00), v10 + b * (v11 - v10)
    return low + a * (high - low)


@inline
def _depth(distances: Array, fluid: Array, count: int) -> float:
    """The integral of the tissue's share over the distance from WM, up to the middle of the sulcus."""
    ridge = 0
    for s in range(1, count):
        if distances[s] > distances[ridge]:
            ridge = s
        elif distances[s] < distances[ridge] - _STEP_MM:
            break
    end = 0
    for s in range(1, count):
        if s > ridge and distances[s] < distances[ridge] - _PAST_THE_MIDDLE_MM:
            break
        if fluid[s] > fluid[end]:
            end = s
        elif fluid[end] > _FAINT and fluid[s] < 0.8 * fluid[end]:
            break
    seen = fluid[end] > _FAINT
    end = end if seen else ridge
    depth = 0.0
    for s in range(end):
        depth += abs(distances[s + 1] - distances[s]) * (1 - 0.5 * (fluid[s] + fluid[s + 1]))
    if 0 < ridge <= end and ridge < count - 1:
        # The distance has a cusp between two samples, which cut off its tip.
        rise, fall = distances[ridge] - distances[ridge - 1], distances[ridge] - distances[ridge + 1]
        slope = max(rise, fall)
        falls = ridge + 2 < count and distances[ridge + 1] - distances[ridge + 2] > 0.5 * slope
        depth += falls * (0.5 + 0.5 * (end > ridge)) * abs(rise - fall) * (1 - fluid[ridge])
    return depth


@kernel
def cast_rays(
    start: int,
    stop: int,
    chosen: Array,
    points: Array,
    normals: Array,
    nearest: Array,
    outer: Array,
    spacing: Array,
    out: Array,
) -> None:
    """The thickness at the ``chosen`` ones of the (3, n) ``points``, which are in mm along the array's axes.

    ``nearest`` numbers each voxel's nearest point, and ``outer`` is its share of what lies beyond the cortex.
    """
    distances, fluid = np.empty(_STEPS, np.float32), np.empty(_STEPS, np.float32)
    lengths = (np.arange(_STEPS) * _STEP_MM).astype(np.float32)
    n0, n1, n2 = outer.shape
    for ray in range(start, stop):
        n = chosen[ray]
        p0, p1, p2, u0, u1, u2 = (
            points[0, n],
            points[1, n],
            points[2, n],
            normals[0, n],
            normals[1, n],
            normals[2, n],
        )
        for s in range(_STEPS):
            distances[s] = lengths[s] * lengths[s]
        count, last = 0, n
        for t in lengths:
            x, y, z = (p0 + t * u0) / spacing[0], (p1 + t * u1) / spacing[1], (p2 + t * u2) / spacing[2]
            if not (0 <= x < n0 - 1 and 0 <= y < n1 - 1 and 0 <= z < n2 - 1):
                break
            fluid[count] = _trilinear(outer, x, y, z)
            count += 1
            other = nearest[int(x + float32(0.5)), int(y + float32(0.5)), int(z + float32(0.5))]
            if other != last and other >= 0:
                # Every point met on the way bounds the distance from WM all along the ray.
                last = other
                q0, q1, q2 = points[0, other] - p0, points[1, other] - p1, points[2, other] - p2
                square, ahead = q0 * q0 + q1 * q1 + q2 * q2, float32(2) * (q0 * u0 + q1 * u1 + q2 * u2)
                for s in range(_STEPS):
                    distances[s] = min(distances[s], square + lengths[s] * (lengths[s] - ahead))
            if fluid[count - 1] > 0.98:
                break
        for s in range(_STEPS):
            distances[s] = np.sqrt(max(distances[s], float32(0)))
        out[ray] = _depth(distances, fluid, count) if count > 1 else 0
