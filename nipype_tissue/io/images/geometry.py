"""Where a file's voxels lie, and the turn between its axis order and ours."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import nibabel as nb
import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation, ornt_transform

from ...core.volume import Array, Grid
from ...errors import InputError

_SIGNATURE = b"nipype-tissue"
_RAS = np.array([[0, 1], [1, 1], [2, 1]])
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}
_PLAUSIBLE_EXTENT_MM = (2.0, 3000.0)
_GEOMETRY_FIELDS = (
    *("qform_code", "quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
    *("sform_code", "srow_x", "srow_y", "srow_z"),
)


@dataclass(frozen=True, eq=False)
class FileGeometry:
    """A file's own grid, in millimetres, and the NIfTI header that states it as the file did.

    Where the file's header contradicts itself, this one holds only what was used.
    """

    grid: Grid
    header: nb.Nifti1Header

    @classmethod
    def from_grid(cls, grid: Grid) -> "FileGeometry":
        header = nb.Nifti1Header()
        header.set_data_shape(grid.shape)
        header.set_sform(grid.affine, "scanner")
        header.set_qform(grid.affine, "scanner")
        if not grid.matches(Grid(grid.shape, header.get_qform())):
            header["qform_code"] = 0  # A qform cannot hold a shear.
        header.set_xyzt_units("mm")
        header["descrip"] = _SIGNATURE
        return cls(grid, header)

    @property
    def turned_affine(self) -> Array:
        """The affine of the arrays that ``from_file_order`` returns."""
        to_ras = self.grid.affine @ inv_ornt_aff(self._orientation, self.grid.shape)
        return np.ascontiguousarray(to_ras[:, [2, 1, 0, 3]])

    def from_file_order(self, data: Array) -> Array:
        """(x, y, z[, channel]) to a view whose axes run ([channel, ]S, A, R)."""
        return apply_orientation(data, self._orientation).T

    def to_file_order(self, data: Array) -> Array:
        """The inverse of ``from_file_order``."""
        return apply_orientation(data.T, ornt_transform(_RAS, self._orientation))

    @cached_property
    def _orientation(self) -> Array:
        return io_orientation(self.grid.affine)


def read_geometry(path: Path, image: Any, shape: tuple[int, ...]) -> tuple[FileGeometry, list[str]]:
    """The geometry of an opened image, and any doubts about it."""
    doubts: list[str] = []
    if isinstance(image.header, nb.Nifti1Header):
        geometry = _nifti_geometry(path, image.header, shape, doubts)
        if image.header["descrip"] == _SIGNATURE:
            doubts.clear()  # Said once already, of the scan that this file was made from.
    else:
        geometry = FileGeometry.from_grid(Grid(shape, _usable(path, image.affine)))
        if isinstance(image, nb.AnalyzeImage):
            doubts.append(
                "is in Analyze format, which records no orientation: left and right may be swapped; "
                "convert the original scan to NIfTI"
            )
    return geometry, [f"{path.name} {doubt}" for doubt in doubts]


def _nifti_geometry(path: Path, source: Any, shape: tuple[int, ...], doubts: list[str]) -> FileGeometry:
    header = nb.Nifti1Header()
    header.set_data_shape(shape)
    for field in _GEOMETRY_FIELDS:
        header[field] = source[field]
    header["pixdim"][:4] = source["pixdim"][:4]
    header["xyzt_units"] = source["xyzt_units"] & 7
    header["descrip"] = _SIGNATURE

    sform, qform = (_coded_form(header, name, doubts) for name in ("sform", "qform"))
    if sform is not None and qform is not None and _disagree(sform, qform, shape):
        doubts.append(
            "has a qform and an sform that disagree; the sform was used, and the results have it as both. "
            "ANTs and other programs may place the original scan by its qform: check left and right"
        )
        header.set_qform(sform, int(header["sform_code"]))
    # ITK and others take the voxel size from pixdim, even beside an sform.
    if sform is not None and qform is None:
        spacing = Grid(shape, sform).spacing
        if not np.allclose(header["pixdim"][1:4], spacing, rtol=1e-3):
            header["pixdim"][1:4] = spacing
    affine = sform if sform is not None else qform
    if affine is None:
        affine = header.get_base_affine()
        doubts.append(
            "records no orientation, so its axes were taken to run left, anterior and superior: "
            "left and right may be swapped; convert the original scan again"
        )
    affine = _usable(path, affine)
    affine[:3] *= _mm_per_unit(int(header["xyzt_units"]), Grid(shape, affine), doubts)
    return FileGeometry(Grid(shape, affine), header)


def _coded_form(header: Any, name: str, doubts: list[str]) -> Array | None:
    if not header[f"{name}_code"]:
        return None
    try:
        affine = getattr(header, f"get_{name}")()
        if _is_invertible(affine):
            return np.asarray(affine)
    except (ValueError, nb.spatialimages.HeaderDataError):
        pass
    header[f"{name}_code"] = 0
    doubts.append(f"has a damaged {name}, which was ignored; check the orientation")
    return None


def _disagree(sform: Array, qform: Array, shape: tuple[int, ...]) -> bool:
    """By more than round-off, and more than the shear that a qform cannot hold."""
    nearest = nb.Nifti1Header()
    nearest.set_qform(sform)
    drift = np.abs(nearest.get_qform() - qform)[:3] @ np.array([*shape, 1])
    return bool(drift.max() > 0.5 * Grid(shape, sform).spacing.min())


def _mm_per_unit(code: int, grid: Grid, doubts: list[str]) -> float:
    """The declared unit, unless it makes the field of view absurd and another does not."""
    declared = _MM_PER_UNIT.get(code, 1.0)
    extent = float(np.max(grid.spacing * grid.shape))
    low, high = _PLAUSIBLE_EXTENT_MM
    if not low <= extent * declared <= high:
        for name, scale in (("millimetres", 1.0), ("metres", 1000.0), ("microns", 0.001)):
            if 50 <= extent * scale <= 1000:
                doubts.append(
                    f"would be {extent * declared:.3g} mm wide by its header, so its sizes were taken "
                    f"as {name}; check the voxel size"
                )
                return scale
    return declared


def _is_invertible(affine: Array) -> bool:
    if not np.isfinite(affine).all():
        return False
    return bool(abs(np.linalg.det(affine[:3, :3])) > 1e-3 * np.linalg.norm(affine[:3, :3], axis=0).prod())


def _usable(path: Path, affine: Array) -> Array:
    if not _is_invertible(affine):
        raise InputError(f"{path} has no valid voxel size or orientation; convert the original scan again")
    return np.array(affine, np.float64)
