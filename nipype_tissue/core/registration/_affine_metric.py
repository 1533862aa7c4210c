"""The similarity of two images under many affines at once, with its Gauss-Newton terms."""

import numpy as np
from numpy import float32

from ..numerics.jit import inline, kernel
from ..numerics.lanes import flattened
from ..volume import Array

# Rows of the working array, after the derivatives by the matrix's twelve entries.
_RESIDUAL, _FOUND, _USED, _GAIN, _SLOPES, _ROWS = 12, 13, 14, 15, 16, 19


def evaluate(
    start: int,
    stop: int,
    points: Array,
    values: Array,
    weights: Array,
    target: Array,
    target_weights: Array,
    matrices: Array,
    bins: int,
    scores: Array,
    normals: Array,
) -> None:
    """Compare ``values`` at ``points`` (4, n; homogeneous) with ``target`` at ``matrices[m] @ points``.

    The metric is mutual information with ``bins`` bins, or correlation if that is zero. ``scores[m]``
    gets it and the share of the weight that overlaps. ``normals[m]`` (12, 13) gets the approximate
    Hessian and then the gradient, with respect to the matrix's entries.
    """
    arguments = start, stop, points, values, weights, target, target_weights, matrices
    # Two kernels, so that a run compiles only the metric that it uses.
    if bins:
        _by_information(*arguments, bins, scores, normals)
    else:
        _by_correlation(*arguments, scores, normals)


@kernel
def _by_correlation(
    start: int,
    stop: int,
    points: Array,
    values: Array,
    weights: Array,
    target: Array,
    target_weights: Array,
    matrices: Array,
    scores: Array,
    normals: Array,
) -> None:
    work = np.empty((_ROWS, len(values)), float32)
    for m in range(start, stop):
        scores[m, 1] = _probe(points, weights, target, target_weights, matrices[m], work)
        scores[m, 0] = _correlation(values, work[_FOUND], work[_USED], work[_GAIN], work[_RESIDUAL])
        _normal_equations(points, work, normals[m])


@kernel
def _by_information(
    start: int,
    stop: int,
    points: Array,
    values: Array,
    weights: Array,
    target: Array,
    target_weights: Array,
    matrices: Array,
    bins: int,
    scores: Array,
    normals: Array,
) -> None:
    work = np.empty((_ROWS, len(values)), float32)
    for m in range(start, stop):
        scores[m, 1] = _probe(points, weights, target, target_weights, matrices[m], work)
        scores[m, 0] = _information(values, work[_FOUND], work[_USED], bins, work[_GAIN], work[_RESIDUAL])
        _normal_equations(points, work, normals[m])


@inline
def _normal_equations(points: Array, work: Array, out: Array) -> None:
    n = work.shape[1]
    for a in range(12):
        slope, column = _SLOPES + a // 4, a % 4
        for p in range(n):
            work[a, p] = work[_GAIN, p] * work[slope, p] * points[column, p]
    for a in range(12):
        for b in range(a, 13):
            total = float32(0)
            for p in range(n):
                total += work[_USED, p] * work[a, p] * work[b, p]
            out[a, b] = total
            if b < 12:
                out[b, a] = total


@inline
def _probe(
    points: Array, own_weights: Array, image: Array, weights: Array, matrix: Array, work: Array
) -> float:
    """Find the trilinear interpolant, its gradient and the share of the weight at each point.

    Returns the share of the points' own weight that overlaps.
    """
    n0, n1, n2 = image.shape
    found, used, slopes = work[_FOUND], work[_USED], work[_SLOPES:]
    for axis in range(3):
        a, b, c, d = matrix[axis, 0], matrix[axis, 1], matrix[axis, 2], matrix[axis, 3]
        for p in range(len(found)):
            slopes[axis, p] = a * points[0, p] + b * points[1, p] + c * points[2, p] + d
    flat, flat_weights = flattened(image), flattened(weights)
    s0, s1, s2 = np.uint64(n1 * n2), np.uint64(n2), np.uint64(1)
    for p in range(len(found)):
        x, y, z = slopes[0, p], slopes[1, p], slopes[2, p]
        if not (0 <= x < n0 - 1 and 0 <= y < n1 - 1 and 0 <= z < n2 - 1):
            found[p] = used[p] = slopes[0, p] = slopes[1, p] = slopes[2, p] = 0
            continue
        i, j, k = int(x), int(y), int(z)
        x, y, z = x - float32(i), y - float32(j), z - float32(k)
        v = np.uint64((i * n1 + j) * n2 + k)
        a, b, c, d = flat[v], flat[v + s1], flat[v + s0], flat[v + s0 + s1]
        da, db = flat[v + s2] - a, flat[v + s1 + s2] - b
        dc, dd = flat[v + s0 + s2] - c, flat[v + s0 + s1 + s2] - d
        a, b, c, d = a + z * da, b + z * db, c + z * dc, d + z * dd
        low, high = a + y * (b - a), c + y * (d - c)
        found[p] = low + x * (high - low)
        slopes[0, p] = high - low
        slopes[1, p] = b - a + x * (d - c - b + a)
        low, high = da + y * (db - da), dc + y * (dd - dc)
        slopes[2, p] = low + x * (high - low)
        used[p] = flat_weights[v + s0 * np.uint64(x > 0.5) + s1 * np.uint64(y > 0.5) + np.uint64(z > 0.5)]
    total = overlap = float32(0)
    for p in range(len(used)):
        used[p] *= own_weights[p]
        total, overlap = total + own_weights[p], overlap + used[p]
    for p in range(len(used)):
        used[p] /= overlap + float32(1e-20)
    return float(overlap / total)


@inline
def _correlation(f: Array, g: Array, w: Array, gain: Array, residual: Array) -> float:
    """Weighted Pearson correlation; ``w * gain * residual`` is its derivative by ``g``."""
    mean_f = mean_g = ff = gg = fg = float32(0)
    for p in range(len(f)):
        mean_f += w[p] * f[p]
        mean_g += w[p] * g[p]
    for p in range(len(f)):
        ff += w[p] * (f[p] - mean_f) * (f[p] - mean_f)
        gg += w[p] * (g[p] - mean_g) * (g[p] - mean_g)
        fg += w[p] * (f[p] - mean_f) * (g[p] - mean_g)
    scale_f, scale_g = float32(1 / np.sqrt(ff + 1e-8)), float32(1 / np.sqrt(gg + 1e-8))
    rho = fg * scale_f * scale_g
    for p in range(len(f)):
        gain[p] = scale_g
        residual[p] = (f[p] - mean_f) * scale_f - rho * (g[p] - mean_g) * scale_g
    return float(rho)


@inline
def _information(f: Array, g: Array, w: Array, bins: int, gain: Array, residual: Array) -> float:
    """Mutual information of values in [0, 1], with a quadratic B-spline window on ``g``.

    After Thevenaz and Unser (2000). ``w * gain`` is its derivative by ``g``, so the outer product
    that stands in for the Hessian is the Fisher information.
    """
    joint, of_g = np.zeros((bins, bins + 2), np.float64), np.zeros(bins + 2, np.float64)
    top = float32(bins - 1e-3)
    for p in range(len(f)):
        row, column = int(f[p] * top), int(g[p] * top)
        t = g[p] * top - column
        joint[row, column] += w[p] * 0.5 * (1 - t) * (1 - t)
        joint[row, column + 1] += w[p] * (0.5 + t - t * t)
        joint[row, column + 2] += w[p] * 0.5 * t * t
    for row in range(bins):
        for column in range(bins + 2):
            of_g[column] += joint[row, column]
    information = 0.0
    for row in range(bins):
        of_f = 0.0
        for column in range(bins + 2):
            of_f += joint[row, column]
        for column in range(bins + 2):
            ratio = np.log((joint[row, column] + 1e-12) / (of_f * of_g[column] + 1e-12))
            information += joint[row, column] * ratio
            joint[row, column] = ratio
    for p in range(len(f)):
        row, column = int(f[p] * top), int(g[p] * top)
        t = g[p] * top - column
        left, centre, right = joint[row, column], joint[row, column + 1], joint[row, column + 2]
        gain[p] = top * ((1 - t) * (centre - left) + t * (right - centre))
        residual[p] = 1
    return information
