"""Demons forces: found at every voxel, and averaged over the 2 x 2 x 2 voxels of each field node.

``spans[i, j]`` is the range of nodes to do in each row. They are done eight at a time, so a few more may be;
the rest of an output is left as it is.
"""

import numpy as np
from numpy import float32

from ..numerics.jit import inline, kernel
from ..numerics.lanes import WIDTH, Lanes, deinterleave, flattened, interleave, load, repeated, store
from ..volume import Array

SHORTEST_ROW = WIDTH + 2
"""The nodes that a row must have."""

_VARIANCE_FLOOR = float32(0.01**2)
_RATE, _DAMPING, _MOMENTUM = float32(0.75), float32(0.02), float32(0.7)


@kernel
def moments(start: int, stop: int, image: Array, weights: Array, spans: Array, out: Array) -> None:
    """Each node's weight times its mean of the image, and of the image's square."""
    n0, n1, n2 = weights.shape
    for i in range(start, stop):
        for j in range(n1):
            for first in range(spans[i, j, 0], spans[i, j, 1], WIDTH):
                k = min(first, n2 - 1 - WIDTH)
                linear = square = repeated(0)
                for row in range(4):
                    at = ((2 * i + row // 2) * 2 * n1 + 2 * j + row % 2) * 2 * n2 + 2 * k
                    even, odd = deinterleave(load(image, at), load(image, at + WIDTH))
                    linear, square = linear + even + odd, square + even * even + odd * odd
                node = (i * n1 + j) * n2 + k
                share = 0.125 * load(weights, node)
                store(out, node, share * linear)
                store(out, n0 * n1 * n2 + node, share * square)


@inline
def _difference(image: Array, at: int, back: int, forth: int) -> Lanes:
    return load(image, at + forth) - load(image, at - back)


@inline
def _twice(values: Array, at: int, half: int) -> Lanes:
    """The first or the second four of eight values, each repeated."""
    eight = load(values, at)
    first, second = interleave(eight, eight)
    return second if half else first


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
    _, n0, n1, n2 = model.shape
    size, line, plane = n0 * n1 * n2, 2 * n2, 4 * n1 * n2
    of_f, of_g = float32(0.5 * (1 - moving_share)), float32(0.5 * moving_share)
    sums = np.empty((4, 2 * WIDTH), float32)
    for i in range(start, stop):
        for j in range(n1):
            for first in range(spans[i, j, 0], spans[i, j, 1], WIDTH):
                k = min(first, n2 - 1 - WIDTH)
                node = (i * n1 + j) * n2 + k
                for half in range(2):
                    a, b = _twice(model, node, half), _twice(model, size + node, half)
                    c = _twice(model, 2 * size + node, half)
                    along0 = along1 = along2 = norms = repeated(0)
                    for row in range(4):
                        x, y = 2 * i + row // 2, 2 * j + row % 2
                        at = x * plane + y * line + 2 * k + half * WIDTH
                        back, forth = plane * (x > 0), plane * (x < 2 * n0 - 1)
                        s0 = of_f * a * _difference(f, at, back, forth) + of_g * b * _difference(
                            g, at, back, forth
                        )
                        back, forth = line * (y > 0), line * (y < 2 * n1 - 1)
                        s1 = of_f * a * _difference(f, at, back, forth) + of_g * b * _difference(
                            g, at, back, forth
                        )
                        s2 = of_f * a * _difference(f, at, 1, 1) + of_g * b * _difference(g, at, 1, 1)
                        r = a * load(f, at) - b * load(g, at) - c
                        norm = s0 * s0 + s1 * s1 + s2 * s2 + r * r
                        if pointwise:
                            r, norm = r / (norm + 1e-5), norm / (norm + 1e-5)
                        along0, along1, along2 = along0 + r * s0, along1 + r * s1, along2 + r * s2
                        norms += norm
                    store(sums, half * WIDTH, along0)
                    store(sums, (2 + half) * WIDTH, along1)
                    store(sums, (4 + half) * WIDTH, along2)
                    store(sums, (6 + half) * WIDTH, norms)
                for term in range(4):
                    even, odd = deinterleave(load(sums, 2 * term * WIDTH), load(sums, (2 * term + 1) * WIDTH))
                    store(out, term * size + node, 0.125 * (even + odd))


@kernel
def standardising_model(
    start: int, stop: int, means: Array, weights: Array, offset: Array, out: Array
) -> None:
    """Write the b and c of :func:`forces` that give the warped image a local mean of 0 and a variance of 1.

    ``means`` are the smoothed :func:`moments`. ``weights`` has the inverse of the smoothed weights, and the
    root of the weights. ``offset`` is the fixed image's own mean times its a.
    """
    for i in range(start, stop):
        linear, square, per_weight = flattened(means[0, i]), flattened(means[1, i]), flattened(weights[0, i])
        root, fixed, b, c = (
            flattened(weights[1, i]),
            flattened(offset[i]),
            flattened(out[1, i]),
            flattened(out[2, i]),
        )
        for v in range(len(linear)):
            mean = linear[v] * per_weight[v]
            gain = root[v] / np.sqrt(abs(square[v] * per_weight[v] - mean * mean) + _VARIANCE_FLOOR)
            b[v], c[v] = gain, fixed[v] - mean * gain


@kernel
def accelerate(start: int, stop: int, terms: Array, velocity: Array) -> None:
    """Add the step that the smoothed :func:`forces` ask for to what is left of the last one."""
    for i in range(start, stop):
        for axis in range(3):
            force, norm, step = (
                flattened(terms[axis, i]),
                flattened(terms[3, i]),
                flattened(velocity[axis, i]),
            )
            for v in range(len(step)):
                step[v] = _MOMENTUM * step[v] + _RATE * force[v] / (norm[v] + _DAMPING)


def row_spans(active: Array) -> Array:
    """The range of each row that holds its active nodes, less the ends, whose gradient is unknown."""
    length = active.shape[2]
    if length < SHORTEST_ROW:
        raise ValueError(f"rows have {length} nodes; the kernels need {SHORTEST_ROW}")
    first = np.maximum(active.argmax(axis=2), 1)
    last = np.minimum(length - active[..., ::-1].argmax(axis=2), length - 1)
    return np.stack([first, np.where(active.any(axis=2), last, first)], axis=-1).astype(np.int64)
