"""The weighted mean and covariance of an M-step."""

import numpy as np

from ..numerics.jit import kernel
from ..numerics.threads import run_slabs
from ..volume import Array

_BLOCK = 512
_SLAB_SITES = 1 << 18


def weighted_moments(values: Array, weights: Array) -> tuple[Array, Array] | None:
    """Mean and covariance of the sites that have every channel, or None if they weigh nothing."""
    values, weights = (np.require(array, np.float32, ["C", "W"]) for array in (values, weights))
    if not len(weights):
        return None
    # About any one of the values, the sums of squares do not cancel.
    centre = np.nan_to_num(values[:, len(weights) // 2]).astype(np.float64)

    def slab(start: int, stop: int) -> Array:
        size = len(values) + 1
        sums, rows = np.zeros((size, size)), np.ones((size + 1, _BLOCK))
        _sums(start, stop, values, weights, centre, rows, sums)
        return sums

    sums = np.sum(run_slabs(slab, len(weights), slabs=1 + len(weights) // _SLAB_SITES), axis=0)
    if not sums[0, 0] > 1e-6:
        return None
    offset = sums[0, 1:] / sums[0, 0]
    return centre + offset, sums[1:, 1:] / sums[0, 0] - np.outer(offset, offset)


@kernel
def _sums(
    start: int, stop: int, values: Array, weights: Array, centre: Array, rows: Array, sums: Array
) -> None:
    """Add the weighted outer product of (1, values - centre) with itself. ``rows`` is room, full of ones."""
    size, used = len(sums), rows[len(sums)]
    for first in range(start, stop, _BLOCK):
        count, given = min(_BLOCK, stop - first), weights[first:]
        for v in range(count):
            used[v] = given[v]
        for channel in range(len(values)):
            seen, row, middle = values[channel, first:], rows[channel + 1], centre[channel]
            for v in range(count):
                known = np.isfinite(seen[v])
                row[v], used[v] = seen[v] - middle if known else 0.0, used[v] if known else 0.0
        for a in range(size):
            for b in range(a, size):
                total, left, right = 0.0, rows[a], rows[b]
                for v in range(count):
                    total += used[v] * left[v] * right[v]
                sums[a, b] = sums[b, a] = sums[a, b] + total
