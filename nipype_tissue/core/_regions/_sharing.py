"""The kernel that divides each voxel's tissues among the structures."""

import numpy as np
from numpy import float32

from .._jit import kernel
from ..volume import Array

# The weight with which the nearest structure of a tissue takes what no prior reaches.
_LAST_RESORT = float32(1e-3)


@kernel
def share_tissues(
    start: int,
    stop: int,
    fractions: Array,
    positions: Array,
    nearest: Array,
    priors: Array,
    boxes: Array,
    claims: Array,
    regions: Array,
    fallbacks: Array,
    labels: Array,
    cortex: Array,
    sums: Array,
) -> None:
    """Fill planes of ``labels`` and ``cortex``, and of ``sums`` (plane, region) in voxels.

    ``positions`` (3, i, j, k) index the atlas's lattice. The rows of ``boxes`` have each structure's first
    index, shape and start in the flat ``priors``; ``claims`` is (structure, weights or keeps, tissue), with a
    last row for the outside. A structure's region is -1 for the cortex, which goes to the ``nearest``
    parcel. ``fallbacks`` (parcel, tissue) are regions too. Regions are numbered from 1, by their rank.
    """
    count = len(boxes)
    near, present, prior = (
        np.empty(count, np.int64),
        np.empty(count + 1, np.int64),
        np.empty(count + 1, np.float32),
    )
    owners, shares = np.empty(count + 4, np.int64), np.empty(count + 4, np.float32)
    for i in range(start, stop):
        for j in range(labels.shape[1]):
            nearby = _near_row(positions, i, j, boxes, near)
            for k in range(labels.shape[2]):
                if fractions[0, i, j, k] + fractions[1, i, j, k] + fractions[2, i, j, k] <= 0:
                    continue
                x, y, z = positions[0, i, j, k], positions[1, i, j, k], positions[2, i, j, k]
                p, q, r = int(np.floor(x)), int(np.floor(y)), int(np.floor(z))
                a, b, c = x - float32(p), y - float32(q), z - float32(r)
                n, outside = 0, float32(1)
                for candidate in range(nearby):
                    s = near[candidate]
                    u, v, w = p - boxes[s, 0], q - boxes[s, 1], r - boxes[s, 2]
                    if not (
                        0 <= u < boxes[s, 3] - 1 and 0 <= v < boxes[s, 4] - 1 and 0 <= w < boxes[s, 5] - 1
                    ):
                        continue
                    row, plane = boxes[s, 5], boxes[s, 4] * boxes[s, 5]
                    at, value = boxes[s, 6] + u * plane + v * row + w, float32(0)
                    for corner in range(4):
                        first = at + (corner >> 1) * plane + (corner & 1) * row
                        weight = (a if corner >> 1 else float32(1) - a) * (
                            b if corner & 1 else float32(1) - b
                        )
                        value += weight * (priors[first] + c * (priors[first + 1] - priors[first]))
                    if value > 0:
                        present[n], prior[n] = s, value
                        outside -= value
                        n += 1
                present[n], prior[n] = count, max(outside, float32(0))
                n += 1
                parcel = nearest[i, j, k]
                for m in range(n):
                    owners[m], shares[m] = (
                        regions[present[m]] if regions[present[m]] > 0 else fallbacks[parcel, 3],
                        0,
                    )
                for tissue in range(3):
                    owners[n + tissue], shares[n + tissue] = fallbacks[parcel, tissue], 0
                    if fractions[tissue, i, j, k] <= 0:
                        continue
                    claimed, pooled, kept = _LAST_RESORT, _LAST_RESORT, _LAST_RESORT * _LAST_RESORT
                    for m in range(n):
                        weight, keep = prior[m] * claims[present[m], 0, tissue], claims[present[m], 1, tissue]
                        claimed += weight
                        pooled += weight if keep >= 0 else float32(0)
                        kept += prior[m] * max(keep, float32(0))
                    each = fractions[tissue, i, j, k] / claimed
                    again = each * pooled / kept
                    shares[n + tissue] = again * _LAST_RESORT * _LAST_RESORT
                    for m in range(n):
                        keep = claims[present[m], 1, tissue]
                        shares[m] += prior[m] * (
                            again * keep if keep >= 0 else each * claims[present[m], 0, tissue]
                        )
                best = float32(0)
                for m in range(n + 3):
                    sums[i, owners[m]] += shares[m]
                    total = float32(0)
                    for other in range(m, n + 3):
                        total += shares[other] if owners[other] == owners[m] else float32(0)
                    if total > best:
                        best, labels[i, j, k] = total, owners[m]
                    if owners[m] == fallbacks[parcel, 3]:
                        cortex[i, j, k] += shares[m]


@kernel
def _near_row(positions: Array, i: int, j: int, boxes: Array, out: Array) -> int:
    """List the structures whose boxes a row of voxels may pass through."""
    x, y = positions[0, i, j], positions[1, i, j]
    x0, x1, y0, y1, count = x.min(), x.max(), y.min(), y.max(), 0
    for s in range(len(boxes)):
        if (
            x1 >= boxes[s, 0]
            and x0 < boxes[s, 0] + boxes[s, 3]
            and y1 >= boxes[s, 1]
            and y0 < boxes[s, 1] + boxes[s, 4]
        ):
            out[count] = s
            count += 1
    return count
