"""Binary morphology with balls measured in millimetres, on any voxel size."""

import numpy as np

from ..volume import Array
from .jit import kernel
from .lanes import WIDTH, flattened, if_less, load, repeated, store
from .threads import run_slabs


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
    edges, parts = _parts(mask)
    if not len(parts):
        return mask.copy()
    return _paint(mask.shape, edges, parts == np.bincount(parts, edges[1::2] - edges[::2]).argmax())


def large_components(mask: Array, voxels: float) -> Array:
    """The face-connected parts of ``mask`` that have at least this many voxels."""
    edges, parts = _parts(mask)
    return _paint(mask.shape, edges, np.bincount(parts, edges[1::2] - edges[::2])[parts] >= voxels)


def component_numbers(mask: Array, *, corners: bool = True) -> Array:
    """For each voxel of ``mask`` in flat order, the number of its connected part. Numbers have gaps."""
    edges, parts = _parts(mask, corners=corners)
    return np.repeat(parts, edges[1::2] - edges[::2])


def fill_holes(mask: Array) -> Array:
    """``mask`` and all that it cuts off from the array's faces."""
    outside = np.pad(~mask, 1, constant_values=True)
    edges, parts = _parts(outside)
    return ~_paint(outside.shape, edges, parts == 0)[1:-1, 1:-1, 1:-1]


def _parts(mask: Array, *, corners: bool = False) -> tuple[Array, Array]:
    """Where runs along the rows start and stop, and the first run of the connected part that each is in.

    Positions are flat, in the mask with an empty layer after each axis. A brain has far fewer runs than
    voxels, which makes this several times quicker than labelling voxels.
    """
    padded = np.zeros(np.add(mask.shape, 1), bool)
    padded[:-1, :-1, :-1] = mask
    edges = np.flatnonzero(np.diff(padded.ravel(), prepend=False))
    parts = np.arange(len(edges) // 2)
    plane, row, _ = padded.strides
    diagonal = [rows + shift for rows in (row, plane - row, plane, plane + row) for shift in (-1, 0, 1)]
    for step in diagonal if corners else (plane, row):
        _join_runs(edges, step, parts)
    return edges, parts


def _paint(shape: tuple[int, ...], edges: Array, chosen: Array) -> Array:
    padded = np.add(shape, 1)
    values = np.zeros(len(edges) + 1, bool)
    values[1::2] = chosen
    lengths = np.diff(edges, prepend=0, append=padded.prod())
    return np.repeat(values, lengths).reshape(padded)[:-1, :-1, :-1].copy()


@kernel
def _join_runs(edges: Array, step: int, parts: Array) -> None:
    """Union-find: join each run with those that overlap it once it is moved by ``step``."""
    one = other = 0
    while other < len(parts):
        if edges[2 * one] + step < edges[2 * other + 1] and edges[2 * other] < edges[2 * one + 1] + step:
            a, b = one, other
            while parts[a] != parts[b]:  # Rem's algorithm: a run's parent always comes before it.
                if parts[a] < parts[b]:
                    a, b = b, a
                parent = parts[a]
                parts[a] = parts[b]
                a = parent
        if edges[2 * one + 1] + step < edges[2 * other + 1]:
            one += 1
        else:
            other += 1
    for run in range(len(parts)):
        parts[run] = parts[parts[run]]


@kernel
def _dilate_planes(
    start: int, stop: int, source: Array, costs0: Array, costs1: Array, costs2: Array, out: Array
) -> None:
    """The squared distance is separable (Saito and Toriwaki 1994): one running minimum per axis."""
    n0, n1, n2 = source.shape
    reach0, reach1, reach2 = len(costs0) // 2, len(costs1) // 2, len(costs2) // 2
    far = np.float32(2)
    width = n2 + 2 * reach2 + WIDTH
    plane, padded = np.empty(n1 * n2 + WIDTH, np.float32), np.empty(width, np.float32)
    row, steps = np.empty(width, np.float32), np.empty(len(plane), np.uint16)
    never, per_step = np.uint16(0xFFFF), costs0[reach0 + 1] if reach0 else far
    for i in range(start, stop):
        for v in range(len(steps)):
            steps[v] = never
        for near in range(max(i - reach0, 0), min(i + reach0 + 1, n0)):
            away, layer = np.uint16(abs(near - i)), flattened(source[near])
            for v in range(len(layer)):
                steps[v] = min(steps[v], away if layer[v] else never)
        for v in range(len(steps)):
            plane[v] = per_step * np.float32(steps[v]) * np.float32(steps[v])
        for j in range(n1):
            for k in range(0, n2, WIDTH):
                least = repeated(far)
                for near in range(max(j - reach1, 0), min(j + reach1 + 1, n1)):
                    costs = load(plane, near * n2 + k) + costs1[near - j + reach1]
                    least = if_less(costs, least, costs, least)
                store(padded, reach2 + k, least)
            for k in range(reach2):
                padded[k] = padded[reach2 + n2 + k] = far
            for k in range(0, n2, WIDTH):
                least = repeated(far)
                for t in range(len(costs2)):
                    costs = load(padded, k + t) + costs2[t]
                    least = if_less(costs, least, costs, least)
                store(row, k, least)
            for k in range(n2):
                out[i, j, k] = row[k] < np.float32(1.0002)
