"""Binary morphology with balls measured in millimetres, on any voxel size."""

import numpy as np

from ._jit import kernel
from ._threads import run_slabs
from .volume import Array


def dilate(mask: Array, radius: float, spacing: Array) -> Array:
    """The voxels whose centres lie within ``radius`` mm of a voxel of the 3-D ``mask``."""
    source = np.require(mask, bool, ["C", "W"])
    # Squared distances as shares of the radius, at the offsets that can lie within it.
    costs = [
        (np.arange(-(reach := int(radius / size + 1e-4)), reach + 1) * size / max(radius, 1e-6)) ** 2
        for size in spacing
    ]
    out = np.empty_like(source)
    run_slabs(_dilate_planes, len(source), source, *(c.astype(np.float32) for c in costs), out)
    return out


def erode(mask: Array, radius: float, spacing: Array) -> Array:
    """The voxels further than ``radius`` mm from any outside ``mask``. The array's faces do not erode it."""
    return ~dilate(~mask, radius, spacing)


def largest_component(mask: Array) -> Array:
    """The largest face-connected part of ``mask``."""
    from scipy import ndimage

    labels, count = ndimage.label(mask)
    return labels == np.bincount(labels[mask]).argmax() if count > 1 else mask.copy()


def fill_holes(mask: Array) -> Array:
    """``mask`` and all that it cuts off from the array's faces."""
    from scipy import ndimage

    labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return labels[1:-1, 1:-1, 1:-1] != labels[0, 0, 0]


@kernel
def _dilate_planes(
    start: int, stop: int, source: Array, costs0: Array, costs1: Array, costs2: Array, out: Array
) -> None:
    """The squared distance is separable (Saito and Toriwaki 1994): one running minimum per axis."""
    n0, n1, n2 = source.shape
    reach0, reach1, reach2 = len(costs0) // 2, len(costs1) // 2, len(costs2) // 2
    far = np.float32(2)
    plane = np.empty((n1, n2), np.float32)
    padded = np.full(n2 + 2 * reach2, far, np.float32)
    row, centre = np.empty(n2, np.float32), padded[reach2:]
    for i in range(start, stop):
        plane[:] = far
        for near in range(max(i - reach0, 0), min(i + reach0 + 1, n0)):
            cost = costs0[near - i + reach0]
            for j in range(n1):
                for k in range(n2):
                    plane[j, k] = min(plane[j, k], cost if source[near, j, k] else far)
        for j in range(n1):
            padded[:] = far
            for near in range(max(j - reach1, 0), min(j + reach1 + 1, n1)):
                cost = costs1[near - j + reach1]
                for k in range(n2):
                    centre[k] = min(centre[k], plane[near, k] + cost)
            row[:] = far
            for t in range(len(costs2)):
                cost, shifted = costs2[t], padded[t:]
                for k in range(n2):
                    row[k] = min(row[k], shifted[k] + cost)
            for k in range(n2):
                out[i, j, k] = row[k] < 1.0002
