"""Carry images and labels onto another grid."""

from typing import Literal, TypeAlias

import numpy as np

from ..numerics.threads import run_chunks
from ..volume import Array, Grid, Volume
from ._interpolation import LABEL, LINEAR, NEAREST, NO_SHIFTS, interpolate, interpolate_planes
from .field import multiply
from .transform import Transform

Interpolation: TypeAlias = Literal["linear", "nearest", "label"]

_MODES = {"linear": LINEAR, "nearest": NEAREST, "label": LABEL}
_LARGEST_EXACT = 2**24


def resample(
    volume: Volume,
    grid: Grid,
    transform: Transform | None = None,
    *,
    interpolation: Interpolation = "linear",
    extend: bool = False,
) -> Volume:
    """Resample an image, or a stack (channel, i, j, k), onto ``grid``.

    Parameters
    ----------
    volume
        Any image in the transform's moving space. It is not smoothed first.
    grid
        Any grid in the transform's fixed space.
    transform
        Without one, both are taken to lie in the same space.
    interpolation
        ``linear`` gives float32. ``nearest`` and ``label`` keep the data type and make no new
        values; ``label`` picks the value whose linearly interpolated indicator is largest.
    extend
        Repeat the volume's edge beyond its field of view, where the result is otherwise zero.

    Examples
    --------
    >>> ramp = Volume(np.array([[[0, 10, 20]]]), np.diag([1, 1, 2, 1]))
    >>> resample(ramp, Grid((1, 1, 5), np.eye(4))).data.tolist()
    [[[0.0, 5.0, 10.0, 15.0, 20.0]]]
    """
    if interpolation not in _MODES:
        raise ValueError(f"interpolation is {interpolation!r}; choose one of {', '.join(_MODES)}")
    mode = _MODES[interpolation]
    data, values = (volume.data, None) if mode == LINEAR else _fit_float32(volume.data)
    source = np.require(data, np.float32, ["C", "W"]).reshape(-1, *volume.grid.shape)
    to_source = np.linalg.inv(volume.affine) @ (np.eye(4) if transform is None else transform.affine)
    if transform is None or transform.field is None:
        out = interpolate(source, to_source @ grid.affine, grid.shape, NO_SHIFTS, mode, extend)
    else:
        out = _through_field(source, to_source, transform.field, grid, mode, extend)
    if mode != LINEAR:
        out = out.astype(volume.data.dtype, copy=False) if values is None else values[out.astype(np.intp)]
    return Volume(out.reshape(*volume.data.shape[:-3], *grid.shape), grid.affine)


def resample_slices(
    volume: Volume, grid: Grid, transform: Transform | None = None, *, extend: bool = False
) -> Volume:
    """As :func:`resample`, but a thick slice gets the mean over its thickness, as in a scanner."""
    counts = np.clip(np.rint(grid.spacing / max(volume.spacing.min(), grid.spacing.min())), 1, 8).astype(int)
    if counts.max() == 1:
        return resample(volume, grid, transform, extend=extend)
    split = np.diag([*(1 / counts), 1])
    split[:3, 3] = (1 / counts - 1) / 2
    fine = Grid(tuple((counts * grid.shape).tolist()), grid.affine @ split)
    data = resample(volume, fine, transform, extend=extend).data
    parts = data.reshape(*data.shape[:-3], *np.transpose([grid.shape, counts]).ravel())
    return Volume(parts.mean(axis=(-5, -3, -1)), grid.affine)


def _through_field(
    source: Array, to_source: Array, field: Volume, grid: Grid, mode: int, extend: bool
) -> Array:
    out = np.empty((len(source), *grid.shape), np.float32)
    vectors = np.require(field.data, np.float32, ["C", "W"])
    to_field = np.linalg.inv(field.affine) @ grid.affine
    matrix = np.array((to_source @ grid.affine)[:3])

    def fill(start: int, stop: int) -> None:
        # A slab at a time, so that the field never exists at the output's resolution.
        from_slab = to_field.copy()
        from_slab[:, 3] += start * to_field[:, 0]
        shifts = multiply(to_source, interpolate(vectors, from_slab, (stop - start, *grid.shape[1:])))
        interpolate_planes(start, stop, source, matrix, shifts, mode, extend, out, start)

    run_chunks(lambda planes: fill(planes.start, planes.stop), grid.shape[0], width=out[0, 0].size)
    return out


def values_at_indices(stack: Array, indices: Array) -> Array:
    """(channel, point) values of a float32 stack at (3, point) fractional indices; its edge is repeated."""
    shifts = np.ascontiguousarray(indices, np.float32)[:, None, None]
    return interpolate(stack, np.zeros((3, 4)), shifts.shape[1:], shifts)[:, 0, 0]


def _fit_float32(data: Array) -> tuple[Array, Array | None]:
    """Swap integers that float32 would round for their indices in a table, whose first entry is 0."""
    if data.dtype.kind not in "iu" or max(int(data.max()), -int(data.min())) <= _LARGEST_EXACT:
        return data, None
    values, indices = np.unique(data, return_inverse=True)
    return indices.reshape(data.shape) + 1, np.insert(values, 0, 0)
