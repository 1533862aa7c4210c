"""A closed surface as a cloud of oriented points, which moves along its normals.

The surface is the zero level of a field on an isotropic grid, negative inside. All positions here
are in that grid's voxels.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .._filters import gaussian
from .._jit import kernel
from .._lanes import WIDTH, counting, if_less, load, repeated, store, store_first
from .._threads import run_chunks, run_slabs, side_by_side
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

        def placed() -> tuple[Array, Array]:
            slope = gradient(field)
            steepness = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-6
            points = voxels + np.minimum(-field.ravel()[flat, None] / steepness, 1) * slope / steepness
            normals = gradient(gaussian(field, _NORMAL_SIGMA))
            return points, normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12)

        def linked() -> Array:
            index = np.full(field.size, -1, np.int32)
            index[flat] = np.arange(len(flat))
            return np.ascontiguousarray(-np.sort(-index[flat[:, None] + _OFFSETS @ strides], axis=1))

        oriented, neighbours = side_by_side(placed, linked)
        points, normals = oriented
        return cls(inside, points.astype(np.float32), normals.astype(np.float32), neighbours)

    def best_heights(self, costs: Array, heights: Array, stiffness: float, sweeps: int) -> Array:
        """For each point, the height that is cheap both there and around it.

        ``costs`` is (point, height). Each sweep adds to a point's own cost the discounted mean of what its
        neighbours would pay, at ``stiffness`` per squared step of height. That is a contraction, and the
        answer is a soft minimum, so a near-tie moves the surface only slightly.
        """
        if len(heights) < WIDTH:
            raise ValueError(f"there are {len(heights)} heights; give at least {WIDTH}")
        costs = np.ascontiguousarray(costs - costs.min(axis=1, keepdims=True), np.float32)
        totals, messages = costs.copy(), np.empty_like(costs)
        for _ in range(sweeps):
            run_slabs(_pass_on, len(costs), totals, np.float32(stiffness), messages)
            run_slabs(_gather, len(costs), costs, messages, self.neighbours, np.float32(_DISCOUNT), totals)

        def soft_minimum(rows: slice) -> Array:
            part = totals[rows]
            weights = np.exp((part.min(axis=1, keepdims=True) - part) / np.float32(_TEMPERATURE))
            return (weights * heights.astype(np.float32)).sum(axis=1) / weights.sum(axis=1)

        return np.concatenate(run_chunks(soft_minimum, len(totals), width=len(heights)))

    def smooth(self, values: Array, sweeps: int) -> Array:
        """Average one value per point with its neighbours', ``sweeps`` times."""
        values = values.astype(np.float32)
        _mix(self.neighbours, sweeps, values)
        return values

    def moved(self, heights: Array, reach: int) -> Array:
        """The signed distance to this surface once moved by ``heights``; true within ``reach`` of it now."""
        field = np.where(self.inside, np.float32(-reach), np.float32(reach))
        run_slabs(_measure, len(field), self.points, self.normals, heights.astype(np.float32), reach, field)
        return field


@kernel
def _pass_on(start: int, stop: int, totals: Array, stiffness: float, messages: Array) -> None:
    """messages[p, h] = min over g within three steps of totals[p, g] + stiffness (g - h)^2."""
    count = totals.shape[1]
    width = count + 3 + WIDTH
    padded = np.empty((stop - start) * width + WIDTH, np.float32)
    for v in range(len(padded)):
        padded[v] = 1e9
    for p in range(start, stop):
        for h in range(count):
            padded[np.uint64((p - start) * width + h + 3)] = totals[p, h]
    for p in range(start, stop):
        for h in range(0, count, WIDTH):
            at = (p - start) * width + h + 3
            least = load(padded, at)
            for step in range(1, 4):
                below, above = load(padded, at - step), load(padded, at + step)
                cost = if_less(below, above, below, above) + stiffness * np.float32(step * step)
                least = if_less(cost, least, cost, least)
            store_first(messages, p * count + h, least, count - h)


@kernel
def _gather(
    start: int, stop: int, own: Array, messages: Array, neighbours: Array, share: float, totals: Array
) -> None:
    """totals = own + share * (the mean of the neighbours' messages)."""
    for p in range(start, stop):
        count = 0
        while count < neighbours.shape[1] and neighbours[p, count] >= 0:
            count += 1
        weight, length = share / np.float32(max(count, 1)), own.shape[1]
        for first in range(0, length, WIDTH):
            h = min(first, length - WIDTH)
            total = repeated(0) if count else load(messages, p * length + h)
            for n in range(count):
                total += load(messages, neighbours[p, n] * length + h)
            store(totals, p * length + h, load(own, p * length + h) + weight * total)


@kernel
def _mix(neighbours: Array, sweeps: int, values: Array) -> None:
    """Replace each value by a fifth of itself and four fifths of its neighbours' mean, ``sweeps`` times."""
    before = np.empty(len(values), np.float32)
    for _ in range(sweeps):
        for p in range(len(values)):
            before[p] = values[p]
        for p in range(len(values)):
            count, total = 0, np.float32(0)
            while count < neighbours.shape[1] and neighbours[p, count] >= 0:
                total += before[np.uint32(neighbours[p, count])]
                count += 1
            if count:
                values[p] = np.float32(0.2) * before[p] + np.float32(0.8) * total / np.float32(count)


@kernel
def _measure(
    start: int,
    stop: int,
    points: Array,
    normals: Array,
    heights: Array,
    reach: int,
    field: Array,
) -> None:
    """Give each voxel its distance from the nearest point, less that point's height."""
    _, n1, n2 = field.shape
    # Rows have a margin, so that each point's reach is covered in whole vectors.
    width = n2 + 2 * reach + WIDTH
    size = (stop - start) * n1 * width
    nearest, owner = np.empty(size, np.float32), np.empty(size, np.float32)
    for v in range(size):
        nearest[v], owner[v] = reach * reach, -1
    for p in range(len(points)):
        x, y, z = points[p, 0], points[p, 1], points[p, 2]
        low, high = max(int(x) - reach + 1, start), min(int(x) + reach + 1, stop)
        if low >= high:
            continue
        for k in range(int(z) - reach + 1, int(z) + reach + 1, WIDTH):
            lengthwise = (counting(k) - z) * (counting(k) - z)
            beside = max(k - z, z - (k + WIDTH - 1), 0) ** 2
            for i in range(low, high):
                across = lengthwise + (np.float32(i) - x) ** 2
                half = np.sqrt(max(reach * reach - (np.float32(i) - x) ** 2 - beside, 0))
                for j in range(max(int(np.ceil(y - half)), 0), min(int(y + half) + 1, n1)):
                    squared = across + (np.float32(j) - y) * (np.float32(j) - y)
                    at = ((i - start) * n1 + j) * width + reach + k
                    least = load(nearest, at)
                    store(owner, at, if_less(squared, least, p, load(owner, at)))
                    store(nearest, at, if_less(squared, least, squared, least))
    for i in range(start, stop):
        for j in range(n1):
            for k in range(n2):
                at = ((i - start) * n1 + j) * width + reach + k
                p = int(owner[at])
                if p >= 0:
                    along = (i - points[p, 0]) * normals[p, 0] + (j - points[p, 1]) * normals[p, 1]
                    along = abs(along + (k - points[p, 2]) * normals[p, 2])
                    # The tangent plane is the better guide nearby, and the point itself further off.
                    distance = max(along, np.sqrt(max(nearest[at] - 0.7, 0.0)))
                    field[i, j, k] = (distance if field[i, j, k] > 0 else -distance) - heights[p]
