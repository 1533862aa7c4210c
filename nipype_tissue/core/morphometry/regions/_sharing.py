"""The kernel that divides each voxel's tissues among the structures."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from ...numerics.jit import inline, kernel
from ...volume import Array

# The weight with which the nearest structure of a tissue takes what no prior reaches.
_LAST_RESORT = float32(1e-3)
BLOCK = 4


class PackedAtlas(NamedTuple):
    """An atlas on one lattice, as the kernel reads it. Regions go by their rank, from 1."""

    parcels: Array
    """(i, j, k): the nearest parcel."""
    priors: Array
    """Each structure's map within its box, end to end."""
    boxes: Array
    """(structure, 7): a box's first index, its shape, and its start in ``priors``."""
    nearby: Array
    """(i, j, k, list) for each block of ``BLOCK`` voxels a side: how many structures reach it, and which."""
    claims: Array
    """(structure, weights or keeps, tissue), with a last row for the outside. No keeps are -1."""
    regions: Array
    """Each row's region; -1 for the cortex, which goes to the nearest parcel."""
    fallbacks: Array
    """(parcel, tissue): near that parcel, the region for a tissue that no prior reaches."""


@inline
def _prior(priors: Array, boxes: Array, s: int, x: float32, y: float32, z: float32) -> float32:
    x, y, z = x - float32(boxes[s, 0]), y - float32(boxes[s, 1]), z - float32(boxes[s, 2])
    if not (0 <= x < boxes[s, 3] - 1 and 0 <= y < boxes[s, 4] - 1 and 0 <= z < boxes[s, 5] - 1):
        return float32(0)
    row, plane, one = boxes[s, 5], boxes[s, 4] * boxes[s, 5], float32(1)
    at = boxes[s, 6] + int(x) * plane + int(y) * row + int(z)
    a, b, c, value = x - np.floor(x), y - np.floor(y), z - np.floor(z), float32(0)
    for corner in range(4):
        first = at + (corner >> 1) * plane + (corner & 1) * row
        weight = (a if corner >> 1 else one - a) * (b if corner & 1 else one - b)
        value += weight * (priors[first] + c * (priors[first + 1] - priors[first]))
    return value


@inline
def _divide(
    amount: float32, tissue: int, n: int, present: Array, prior: Array, claims: Array, shares: Array
) -> None:
    """Add one tissue to the shares of the ``n`` structures that are present, and of its fallback."""
    claimed, pooled, kept = _LAST_RESORT, _LAST_RESORT, _LAST_RESORT * _LAST_RESORT
    for m in range(n):
        weight, keep = prior[m] * claims[present[m], 0, tissue], claims[present[m], 1, tissue]
        claimed += weight
        pooled += weight if keep >= 0 else float32(0)
        kept += prior[m] * max(keep, float32(0))
    each = amount / claimed
    again = each * pooled / kept
    shares[n + tissue] = again * _LAST_RESORT * _LAST_RESORT
    for m in range(n):
        keep = claims[present[m], 1, tissue]
        shares[m] += prior[m] * (again * keep if keep >= 0 else each * claims[present[m], 0, tissue])


@inline
def _largest(owners: Array, shares: Array, count: int) -> int:
    """The region with the largest sum of shares."""
    best, winner = float32(0), 0
    for m in range(count):
        total = float32(0)
        for other in range(m, count):
            total += shares[other] if owners[other] == owners[m] else float32(0)
        if total > best:
            best, winner = total, owners[m]
    return winner


@inline
def _nearest(position: float32, size: int) -> int:
    return min(max(int(position + float32(0.5)), 0), size - 1)


@kernel
def share_tissues(
    fractions: Array,
    positions: Array,
    parcels: Array,
    priors: Array,
    boxes: Array,
    nearby: Array,
    claims: Array,
    regions: Array,
    fallbacks: Array,
    labels: Array,
    cortex: Array,
    sums: Array,
) -> None:
    """Fill ``labels``, the share of ``cortex``, and each region's ``sums`` in voxels.

    ``positions`` (3, i, j, k) index the lattice of the :class:`PackedAtlas` whose fields follow.
    """
    count, (n0, n1, n2) = len(boxes), parcels.shape
    present = np.empty(count + 1, np.int64)
    owners, shares, prior = (
        np.empty(count + 4, np.int64),
        np.empty(count + 4, float32),
        np.empty(count + 1, float32),
    )
    for i in range(labels.shape[0]):
        for j in range(labels.shape[1]):
            for k in range(labels.shape[2]):
                if fractions[0, i, j, k] + fractions[1, i, j, k] + fractions[2, i, j, k] <= 0:
                    continue
                x, y, z = positions[0, i, j, k], positions[1, i, j, k], positions[2, i, j, k]
                n, outside = 0, float32(1)
                a, b, c = _nearest(x, n0), _nearest(y, n1), _nearest(z, n2)
                for candidate in range(nearby[a // BLOCK, b // BLOCK, c // BLOCK, 0]):
                    structure = int(nearby[a // BLOCK, b // BLOCK, c // BLOCK, 1 + candidate])
                    value = _prior(priors, boxes, structure, x, y, z)
                    present[n], prior[n] = structure, value
                    outside -= value
                    n += 1 if value > 0 else 0
                present[n], prior[n] = count, max(outside, float32(0))
                n += 1
                parcel = parcels[a, b, c]
                for m in range(n):
                    region = regions[present[m]]
                    owners[m], shares[m] = region if region > 0 else parcel, 0
                for tissue in range(3):
                    owners[n + tissue], shares[n + tissue] = fallbacks[parcel, tissue], 0
                    if fractions[tissue, i, j, k] > 0:
                        _divide(fractions[tissue, i, j, k], tissue, n, present, prior, claims, shares)
                labels[i, j, k] = _largest(owners, shares, n + 3)
                for m in range(n + 3):
                    sums[owners[m]] += shares[m]
                    cortex[i, j, k] += shares[m] if owners[m] == parcel else float32(0)
