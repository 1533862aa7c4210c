"""Distances between the surfaces of two label images."""

import numpy as np

from ..numerics.threads import map_threads
from ..volume import Array, Volume


def surface_distances(reference: Volume, result: Volume) -> dict[int, tuple[float, float]]:
    """The 95 % Hausdorff and the mean distance of each label that both images have."""
    from scipy.spatial import KDTree

    true, found = map_threads(_surfaces, [reference.data, result.data])

    def in_mm(voxels: Array) -> Array:
        return np.stack(np.unravel_index(voxels, reference.grid.shape), axis=1) @ reference.affine[:3, :3].T

    def directed(source: Array, target: Array) -> Array:
        lengths = np.zeros(len(source))
        apart = ~np.isin(source, target, assume_unique=True)
        tree = KDTree(in_mm(target), leafsize=32, balanced_tree=False, compact_nodes=False)
        lengths[apart] = tree.query(in_mm(source[apart]))[0]
        return lengths

    def measure(label: int) -> tuple[float, float]:
        ways = directed(true[label], found[label]), directed(found[label], true[label])
        return float(max(np.percentile(way, 95) for way in ways)), float(np.concatenate(ways).mean())

    labels = sorted(true.keys() & found.keys())
    return dict(zip(labels, map_threads(measure, labels), strict=True))


def _surfaces(labels: Array) -> dict[int, Array]:
    """The flat indices of each label's surface voxels, found for all labels in one pass."""
    surface = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        if labels.shape[axis] > 1:  # In a single slice, surfaces are outlines.
            values, marks = np.moveaxis(labels, axis, 0), np.moveaxis(surface, axis, 0)
            step = values[1:] != values[:-1]
            marks[1:] |= step
            marks[:-1] |= step
            marks[0] = marks[-1] = True
    voxels = np.flatnonzero(surface & (labels != 0))
    voxels = voxels[np.argsort(labels.ravel()[voxels], kind="stable")]
    present, starts = np.unique(labels.ravel()[voxels], return_index=True)
    return dict(zip(map(int, present), np.split(voxels, starts)[1:], strict=True))
