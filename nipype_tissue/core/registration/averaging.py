"""The mean of a map over each voxel of another grid, where resampling would take one point of it."""

import math

import numpy as np

from ..numerics.jit import inline, kernel
from ..numerics.threads import run_chunks
from ..volume import Array, Grid, Volume, bounding_box, to_world
from .transform import Transform

_STRAIGHT_MM = 2.0  # over which a warp is taken as linear


def voxel_means(maps: Volume, grid: Grid, transform: Transform | None = None) -> Volume:
    """Average a (channel, i, j, k) stack over the voxels of ``grid``, in the transform's fixed space.

    A map is constant within each of its own voxels, and zero beyond them.

    Examples
    --------
    >>> stripes = Volume(np.float32([[[[0, 1, 0, 0]]]]), np.eye(4))
    >>> one_voxel = np.diag([1.0, 1, 4, 1])
    >>> one_voxel[2, 3] = 1.5
    >>> voxel_means(stripes, Grid((1, 1, 1), one_voxel)).data.item()
    0.25
    """
    transform = transform or Transform(grid, maps.grid, np.eye(4))
    parts = np.ones(3, int) if transform.field is None else np.ceil(grid.spacing / _STRAIGHT_MM).astype(int)
    split = np.diag([*(1 / parts), 1])
    split[:3, 3] = (1 / parts - 1) / 2
    means = _means(maps, Grid(tuple((parts * grid.shape).tolist()), grid.affine @ split), transform)
    means = means.reshape(-1, *np.transpose([grid.shape, parts]).ravel())
    return Volume(means.mean(axis=(2, 4, 6)), grid.affine)


def _means(maps: Volume, grid: Grid, transform: Transform) -> Array:
    means = np.zeros((len(maps.data), math.prod(grid.shape)), np.float32)
    if not (filled := np.asarray(maps.data.any(axis=0))).any():
        return means
    maps = maps.crop(bounding_box(filled))
    # Channels last, inside a rim of zeros.
    values = np.ascontiguousarray(np.pad(np.moveaxis(maps.data, 0, -1), [(1, 1)] * 3 + [(0, 0)]), np.float32)
    to_index = np.linalg.inv(maps.affine)
    reach = np.abs(to_index @ transform.affine @ grid.affine)[:3, :3].sum(axis=1)

    def place(indices: Array) -> Array:
        return to_world(to_index, transform.map_points(to_world(grid.affine, indices))) + 1

    def fill(span: slice) -> None:
        numbers = np.arange(span.start, span.stop)
        indices = np.transpose(np.unravel_index(numbers, grid.shape)).astype(float)
        centres = place(indices)
        near = ((centres > -reach) & (centres < values.shape[:3] + reach)).all(axis=1)
        if near.any():
            edges = [place(indices[near] + half) - place(indices[near] - half) for half in np.eye(3) / 2]
            means[:, numbers[near]] = _box_means(values, centres[near], np.stack(edges, axis=1)).T

    run_chunks(fill, means.shape[1], width=16)
    return means


@inline
def _overlap(position: float, width: float, size: int) -> tuple[int, float]:
    """The voxel before a position, and the share of an interval around it that lies in the next one."""
    position = min(max(position, 0.0), size - 1.0)
    below = min(int(position), size - 2)
    return below, min(max((position - below - 0.5) / width + 0.5, 0.0), 1.0)


@inline
def _cells(edge: Array) -> int:
    """Along one edge: enough that the sharpest map's mean is right to 0.01."""
    length = math.sqrt(edge[0] ** 2 + edge[1] ** 2 + edge[2] ** 2)
    if max(abs(edge[0]), abs(edge[1]), abs(edge[2])) > (1 - 1e-9) * length:  # It lies along an axis.
        return math.ceil(length)
    return math.ceil(max(1.5 * length + 3.5, 2 * length))


@inline
def _span(centre: Array, edges: Array, axis: int, size: int) -> tuple[int, int]:
    reach = (abs(edges[0, axis]) + abs(edges[1, axis]) + abs(edges[2, axis])) / 2
    first, last = round(centre[axis] - reach), round(centre[axis] + reach)
    return min(max(first, 0), size - 1), min(max(last, 0), size - 1) + 1


@inline
def _is_flat(values: Array, centre: Array, edges: Array, mean: Array) -> bool:
    """Whether all voxels around a box have the same values. If so, they are its ``mean``."""
    i0, i1 = _span(centre, edges, 0, values.shape[0])
    j0, j1 = _span(centre, edges, 1, values.shape[1])
    k0, k1 = _span(centre, edges, 2, values.shape[2])
    for i in range(i0, i1):
        for j in range(j0, j1):
            for k in range(k0, k1):
                for channel in range(len(mean)):
                    if values[i, j, k, channel] != values[i0, j0, k0, channel]:
                        return False
    for channel in range(len(mean)):
        mean[channel] = values[i0, j0, k0, channel]
    return True


@kernel
def _box_means(values: Array, centres: Array, edges: Array) -> Array:
    """The means over parallelepipeds, given their centres and (box, edge, axis) vectors as indices.

    Each is cut into cells, and a cell is replaced by the box along the source's axes that has its centre and
    variances, whose overlaps are exact. So is the mean, if the grids' axes are parallel.
    """
    means = np.zeros((len(centres), values.shape[3]))
    for box in range(len(centres)):
        centre, edge, mean = centres[box], edges[box], means[box]
        if _is_flat(values, centre, edge, mean):
            continue
        na, nb, nc = _cells(edge[0]), _cells(edge[1]), _cells(edge[2])
        wide_i = math.sqrt((edge[0, 0] / na) ** 2 + (edge[1, 0] / nb) ** 2 + (edge[2, 0] / nc) ** 2)
        wide_j = math.sqrt((edge[0, 1] / na) ** 2 + (edge[1, 1] / nb) ** 2 + (edge[2, 1] / nc) ** 2)
        wide_k = math.sqrt((edge[0, 2] / na) ** 2 + (edge[1, 2] / nb) ** 2 + (edge[2, 2] / nc) ** 2)
        for cell_a in range(na):
            for cell_b in range(nb):
                a, b = (cell_a + 0.5) / na - 0.5, (cell_b + 0.5) / nb - 0.5
                x = centre[0] + a * edge[0, 0] + b * edge[1, 0]
                y = centre[1] + a * edge[0, 1] + b * edge[1, 1]
                z = centre[2] + a * edge[0, 2] + b * edge[1, 2]
                for cell_c in range(nc):
                    c = (cell_c + 0.5) / nc - 0.5
                    i, u = _overlap(x + c * edge[2, 0], wide_i, values.shape[0])
                    j, v = _overlap(y + c * edge[2, 1], wide_j, values.shape[1])
                    k, w = _overlap(z + c * edge[2, 2], wide_k, values.shape[2])
                    for di in range(int(u == 1), 1 + int(u > 0)):
                        for dj in range(int(v == 1), 1 + int(v > 0)):
                            for dk in range(int(w == 1), 1 + int(w > 0)):
                                weight = (u if di else 1 - u) * (v if dj else 1 - v) * (w if dk else 1 - w)
                                for channel in range(len(mean)):
                                    mean[channel] += weight * values[i + di, j + dj, k + dk, channel]
        for channel in range(len(mean)):
            mean[channel] /= na * nb * nc
    return means
