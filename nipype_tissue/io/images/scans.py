"""Read scans, labels, maps and masks in one axis order, and write results as their source lay."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import Nifti1Header

from ...core.volume import Array, Grid, Volume
from ...errors import InputError
from ..files.atomic import atomic_path
from ..files.compression import open_compressed
from ..files.names import PathName
from ._intensity import clean_intensities
from ._limits import check_memory, check_width
from .formats import HeldImage, file_shape, open_image, read_voxels
from .geometry import FileGeometry, read_geometry


@dataclass(frozen=True, eq=False)
class Scan(Volume):
    """An image from a file, flipped and transposed so that its axes run closest to (S, A, R).

    ``data`` is writable and C-contiguous. ``affine`` belongs to ``data`` and is in millimetres.
    ``geometry.grid`` is the grid as the file has it.
    """

    path: Path
    warnings: list[str]
    geometry: FileGeometry


def check_image(path: PathName, *, allow_stack: bool = False) -> None:
    """Raise the InputError that the header alone shows reading would raise. No voxel is read."""
    _open(path, allow_stack)


def check_scan(path: PathName, *, runs_here: bool = True) -> None:
    """:func:`check_image` for a head. Its whole run must fit this process, unless a cluster does the work."""
    grid = header_grid(path)
    check_width(Path(path), grid)
    if runs_here:
        check_memory(Path(path), grid.shape, whole_run=True)


def header_grid(path: PathName) -> Grid:
    """A 3-D image's grid, as its file has it."""
    return _open(path, allow_stack=False)[1].grid


def header_voxel_size(path: PathName) -> tuple[float, ...]:
    """In mm, along the axes that run closest to right, anterior and superior."""
    turned = _open(path, allow_stack=False)[1].turned_affine
    return tuple(np.linalg.norm(turned[:3, 2::-1], axis=0).tolist())


def read_scan(path: PathName) -> Scan:
    """A 3-D MR image as finite, non-negative float32 whose background starts at zero."""
    check_scan(path, runs_here=False)
    scan = _read(path)
    if min(scan.data.shape) == 1:
        raise InputError(f"{path} is a single slice; give a 3-D scan of the whole head")
    scan.warnings.extend(clean_intensities(scan.path, scan.data, scan.spacing))
    return scan


def read_labels(path: PathName) -> Scan:
    """A label image as int32, with the file's own label values. NaN is label 0."""
    scan = _read(path)
    if not max(scan.data.max(), -scan.data.min()) < 2**24:
        scan = _read(path, dtype=np.float64)
        np.nan_to_num(scan.data, copy=False, posinf=0, neginf=0)
    labels = np.rint(scan.data)
    off = np.abs(np.subtract(scan.data, labels, out=scan.data), out=scan.data)
    # Labels stored with a slope are off by round-off.
    if off.max() > 0.05 or max(labels.max(), -labels.min()) >= 2**31:
        raise InputError(
            f"{path} is not a label image: its values are not whole 32-bit numbers; "
            "if it was resampled, do so again with nearest-neighbour interpolation"
        )
    return replace(scan, data=labels.astype(np.int32))


def read_map(path: PathName) -> Scan:
    """Float32 values as they are: (i, j, k), or (channel, i, j, k) from a 4-D file."""
    return _read(path, allow_stack=True)


def read_mask(path: PathName, like: Scan, *, allow_empty: bool = False) -> Scan:
    """A boolean mask on ``like``'s grid. One on another grid is resampled, with a warning.

    Every positive voxel is inside, except in a soft mask, which is cut halfway.
    ``allow_empty`` is for masks that need not cover anything, such as a lesion's.
    """
    mask = _read(path)
    inside = _binarise(mask)
    if not (allow_empty or inside.any()):
        raise InputError(f"{path} is an empty mask; give one whose voxels in the brain are above zero")
    misses = InputError(f"{path} misses the head in {like.path.name}; give a mask in that scan's space")
    if not mask.grid.matches(like.grid):
        size = inside.sum() * mask.grid.voxel_ml
        inside = _resample_mask(Volume(inside, mask.affine), like.grid)
        kept = inside.sum() * like.grid.voxel_ml / size if size else 1.0
        if kept < 0.1:
            raise misses
        lost = f", and {1 - kept:.0%} of it lies outside the scan" if kept < 0.9 else ""
        mask.warnings.append(f"{mask.path.name} is not on the scan's grid, so it was resampled{lost}")
    if not (allow_empty or np.any(like.data, where=inside)):
        raise misses
    return Scan(inside, like.affine, mask.path, mask.warnings, like.geometry)


def write_image(path: PathName, data: Array, like: Scan) -> Path:
    """Write an array laid out as ``like.data``, or a stack of them, on the grid of ``like``'s file.

    The file is NIfTI-1, compressed if its name ends in ``.gz``. Booleans and integers take the
    smallest of uint8, int16 and int32 that holds them, and everything else float32.
    """
    if data.shape[-3:] != like.grid.shape:
        raise ValueError(f"an array of shape {data.shape} does not fit a scan of shape {like.grid.shape}")
    return write_stored(Path(path), data, like.geometry)


def write_volume(path: PathName, volume: Volume) -> Path:
    """Write a volume whose grid no file has, with its axes closest to RAS."""
    return write_stored(Path(path), *closest_to_ras(volume))


def closest_to_ras(volume: Volume) -> tuple[Array, FileGeometry]:
    """A volume's values as they would be read from such a file, and that file's geometry."""
    to_ras = FileGeometry(volume.grid, Nifti1Header())
    data = to_ras.from_file_order(np.moveaxis(volume.data, 0, -1) if volume.data.ndim == 4 else volume.data)
    grid = Grid(data.shape[-3:][::-1], to_ras.turned_affine[:, [2, 1, 0, 3]])
    return data, FileGeometry.from_grid(grid)


def stored_form(data: Array, geometry: FileGeometry) -> tuple[Array, Any]:
    """The values in the file's axis order and data type, and their NIfTI header."""
    data = geometry.to_file_order(data.astype(_storage_type(data), copy=False))
    header = geometry.header.copy()
    header.set_data_shape(data.shape)
    header.set_data_dtype(data.dtype)
    header.set_slope_inter(1, 0)
    return data, header


def _open(source: PathName, allow_stack: bool) -> tuple[Any, FileGeometry, list[str]]:
    path = Path(source)
    image = source.open() if isinstance(source, HeldImage) else open_image(path)
    shape = file_shape(image)
    if len(shape) > 3 + allow_stack:
        raise InputError(
            f"{path} is a {len(shape)}-D series ({' x '.join(map(str, shape))}), not one 3-D image; "
            "extract one volume, or average them"
        )
    check_memory(path, shape, whole_run=False)
    return image, *read_geometry(path, image, shape[:3])


def _read(source: PathName, *, allow_stack: bool = False, dtype: type[np.floating[Any]] = np.float32) -> Scan:
    path, (image, geometry, warnings) = Path(source), _open(source, allow_stack)
    data = np.ascontiguousarray(geometry.from_file_order(read_voxels(path, image, dtype)))
    return Scan(data, geometry.turned_affine, path, warnings, geometry)


def write_stored(path: Path, data: Array, geometry: FileGeometry) -> Path:
    data, header = stored_form(data, geometry)
    with atomic_path(path) as partial, open_compressed(partial) as file:
        header.write_to(file)
        for layer in data.T:
            file.write(np.ascontiguousarray(layer).data.cast("B"))
    return path


def _storage_type(data: Array) -> type[np.number[Any]]:
    if data.dtype.kind == "f":
        return np.float32
    low, high = int(data.min()), int(data.max())
    if low >= 0 and high < 2**8:
        return np.uint8
    return np.int16 if low >= -(2**15) and high < 2**15 else np.int32


def _binarise(mask: Scan) -> Array:
    values = mask.data
    if not np.isfinite(top := float(values.max())):
        top = float(np.nan_to_num(values, copy=False, posinf=0, neginf=0).max())
    inside = values > min(1e-3 * max(top, 0), 0.5)  # Above round-off, and below any label.
    positive = values[inside]
    if not positive.size or positive.min() >= top / 2:
        return inside
    # Probabilities or an interpolated mask, as against labels or a stripped scan.
    if 0.5 < top < 1.5 or (np.mean(positive > 0.99 * top) > 0.4 and len(np.unique(positive)) > 16):
        cut = 0.5 if top < 1.5 else top / 2
        mask.warnings.append(f"{mask.path.name} is not binary, so it was cut at {cut:g}")
        return values >= cut
    return inside


def _resample_mask(mask: Volume, grid: Grid) -> Array:
    from scipy import ndimage

    to_mask = np.linalg.inv(mask.affine) @ grid.affine
    share = ndimage.affine_transform(
        mask.data.view(np.uint8), to_mask, 0, grid.shape, np.float32, order=1, mode="grid-constant"
    )
    return np.asarray(share >= 0.5)
