"""A closed surface as a cloud of oriented points, which moves along its normals.

The surface is the zero level of a field on an isotropic grid, negative inside. All positions here
are in that grid's voxels.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .._filters import gaussian
from .._jit import kernel
from .._threads import run_slabs
from ..volume import Array

_OFFSETS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if any(step)])
_NORMAL_SIGMA = 1.2
_DISCOUNT = 0.85
_TEMPERATURE = 0.15


@dataclass(frozen=True)
class Surface:
    """One point for each inner voxel that touches the outside."""

    inside: Array
    points: Array
    normals: Array
    neighbours: Array
    """(point, 26) indices of adjacent points, then -1."""

    @classmethod
    def from_field(cls, field: Array) -> "Surface":
        """The zero level of ``field``, less any part on the grid's faces."""
        inside = field < 0
        core = (slice(1, -1),) * 3
        buried = inside[core].copy()
        for axis, shift in itertools.product(range(3), (slice(2, None), slice(-2))):
            buried &= inside[(*core[:axis], shift, *core[axis + 1 :])]
        voxels = np.argwhere(inside[core] & ~buried) + 1
        strides = np.array([field.shape[1] * field.shape[2], field.shape[2], 1])
        flat = voxels @ strides

        def gradient(values: Array) -> Array:
            return (values.ravel()[flat[:, None] + strides] - values.ravel()[flat[:, None] - strides]) / 2

        slope = gradient(field)
        steepness = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-6
        points = voxels + np.minimum(-field.ravel()[flat, None] / steepness, 1) * slope / steepness
        normals = gradient(gaussian(field, _NORMAL_SIGMA))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12

        index = np.full(field.size, -1, np.int32)
        index[flat] = np.arange(len(flat))
        neighbours = np.ascontiguousarray(-np.sort(-index[flat[:, None] + _OFFSETS @ strides], axis=1))
        return cls(inside, points.astype(np.float32), normals.astype(np.float32), neighbours)

    def best_heights(self, costs: Array, heights: Array, stiffness: float, sweeps: int) -> Array:
        """For each point, the height that is cheap both there and around it.

        ``costs`` is (point, height). Each sweep adds to a point's own cost the discounted mean of what its
        neighbours would pay, at ``stiffness`` per squared step of height. That is a contraction, and the
        answer is a soft minimum, so a near-tie moves the surface only slightly.
        """
        costs = np.ascontiguousarray(costs - costs.min(axis=1, keepdims=True), np.float32)
        totals, messages = costs.copy(), np.empty_like(costs)
        for _ in range(sweeps):
            run_slabs(_pass_on, len(costs), totals, np.float32(stiffness), messages)
            run_slabs(_gather, len(costs), costs, messages, self.neighbours, np.float32(_DISCOUNT), totals)
        weights = np.exp((totals.min(axis=1, keepdims=True) - totals) / np.float32(_TEMPERATURE))
        return (weights * heights.astype(np.float32)).sum(axis=1) / weights.sum(axis=1)

    def smooth(self, values: Array, sweeps: int) -> Array:
        """Average one value per point with its neighbours', ``sweeps`` times."""
        values = values.astype(np.float32)[:, None]
        for _ in range(sweeps):
            mixed = np.empty_like(values)
            run_slabs(_gather, len(values), values * 0.2, values, self.neighbours, np.float32(0.8), mixed)
            values = mixed
        return values[:, 0]

    def moved(self, heights: Array, reach: int) -> Array:
        """The signed distance to this surface once moved by ``heights``; true within ``reach`` of it now."""
        field = np.where(self.inside, np.float32(-reach), np.float32(reach))
        nearest = np.full(field.shape, reach**2, np.float32)
        heights = heights.astype(np.float32)
        run_slabs(_measure, len(field), self.points, self.normals, heights, reach, nearest, field)
        return field


@kernel
def _pass_on(start: int, stop: int, totals: Array, stiffness: float, messages: Array) -> None:
    """messages[p, h] = min over g within three steps of totals[p, g] + stiffness (g - h)^2."""
    count = totals.shape[1]
    padded = np.full(count + 6, 1e9, np.float32)
    one, two, three = stiffness, np.float32(4) * stiffness, np.float32(9) * stiffness
    for p in range(start, stop):
        for h in range(count):
            padded[h + 3] = totals[p, h]
        for h in range(count):
            near = min(padded[h + 3], min(padded[h + 2], padded[h + 4]) + one)
            far = min(min(padded[h + 1], padded[h + 5]) + two, min(padded[h], padded[h + 6]) + three)
            messages[p, h] = min(near, far)


@kernel
def _gather(
    start: int, stop: int, own: Array, messages: Array, neighbours: Array, share: float, totals: Array
) -> None:
    """totals = own + share * (the mean of the neighbours' messages)."""
    for p in range(start, stop):
        count = 0
        while count < neighbours.shape[1] and neighbours[p, count] >= 0:
            count += 1
        for h in range(own.shape[1]):
            totals[p, h] = own[p, h]
        weight = share / np.float32(max(count, 1))
        for n in range(max(count, 1)):
            other = neighbours[p, n] if count else p
            for h in range(own.shape[1]):
                totals[p, h] += weight * messages[other, h]


@kernel
def _measure(
    start: int,
    stop: int,
    points: Array,
    normals: Array,
    heights: Array,
    reach: int,
    nearest: Array,
    field: Array,
) -> None:
    """Give each voxel its distance from the nearest point, less that point's height."""
    _, n1, n2 = field.shape
    owner = np.full((stop - start, n1, n2), -1, np.int32)
    for p in range(len(points)):
        x, y, z = points[p, 0], points[p, 1], points[p, 2]
        for i in range(max(int(x) - reach + 1, start), min(int(x) + reach + 1, stop)):
            for j in range(max(int(y) - reach + 1, 0), min(int(y) + reach + 1, n1)):
                across = (np.float32(i) - x) ** 2 + (np.float32(j) - y) ** 2
                if across >= reach * reach:
                    continue
                half = np.sqrt(reach * reach - across)
                first, end = max(int(z - half), 0), min(int(z + half) + 1, n2)
                # Unsigned, which spares the check for a negative index.
                for k in range(np.uint32(first), np.uint32(end)):
                    squared = across + (np.float32(k) - z) ** 2
                    if squared < nearest[i, j, k]:
                        nearest[i, j, k] = squared
                        owner[i - start, j, k] = p
    for i in range(start, stop):
        for j in range(n1):
            for k in range(n2):
                p = owner[i - start, j, k]
                if p >= 0:
                    along = (i - points[p, 0]) * normals[p, 0] + (j - points[p, 1]) * normals[p, 1]
                    along = abs(along + (k - points[p, 2]) * normals[p, 2])
                    # The tangent plane is the better guide nearby, and the point itself further off.
                    distance = max(along, np.sqrt(max(nearest[i, j, k] - 0.7, 0.0)))
                    field[i, j, k] = (distance if field[i, j, k] > 0 else -distance) - heights[p]
