"""Transforms as ITK and ANTs keep them: linear ones, displacement fields and composites, in LPS mm.

Lists are in the order that ``antsApplyTransforms`` takes: a fixed point passes through the first
file first, so ``[warp, affine]`` samples the moving image at ``A(x + u(x))``.
"""

import re
from collections.abc import Sequence
from itertools import product
from os import PathLike
from pathlib import Path

import nibabel as nb
import numpy as np

from ...core.numerics.threads import map_threads
from ...core.registration import Transform, resample
from ...core.registration.field import multiply
from ...core.volume import Array, Grid, Volume
from ...errors import InputError
from ..files.atomic import atomic_path, write_bytes
from ..files.compression import open_compressed
from ..files.names import PathName
from ._itk_files import Record, read_records, write_composite_file
from ._itk_linear import linear_matrix

_FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])
"""Turns RAS into LPS, and back."""

_RAS_VECTORS, _LPS_VECTORS = 1006, 1007
_KIND_IN_3D = re.compile(r"([A-Za-z0-9]+)_(?:double|float)_3_3")
_AFFINE = "AffineTransform_double_3_3"
_STEPS_PER_MM = 256


def write_transform(
    prefix: PathName, transform: Transform, *, compress: bool = False, grid: Grid | None = None
) -> list[Path]:
    """Write ``<prefix>_affine.txt`` and, if there is a field, ``<prefix>_warp.nii[.gz]``.

    By default the field keeps its own, coarser lattice, which loses nothing; that of an inverse
    then comes after the affine in the list. Given a ``grid``, it is resampled to it and comes first.
    """
    affine_file = write_bytes(f"{prefix}_affine.txt", affine_bytes(transform.affine))
    if transform.field is None:
        return [affine_file]

    warp_file = Path(f"{prefix}_warp.nii{'.gz' if compress else ''}")
    files, field, corners = [warp_file, affine_file], transform.field, _corners(transform.fixed)
    carried = transform.affine @ field.affine
    if grid is None and not _is_square(field.affine) and _is_square(carried):
        field = Volume(multiply(transform.affine, field.data), carried)
        files, corners = files[::-1], transform.affine @ corners
    # ITK takes a field to be zero beyond its grid, and cannot read a sheared one.
    lattice = field.grid if grid is None else _reverse_axes(grid)
    if grid is None or not _is_square(grid.affine):
        lattice = _covering(lattice, corners)
    _write_field(warp_file, field, lattice)
    return files


def affine_bytes(affine: Array) -> bytes:
    """The text of ITK's file for a matrix."""
    parameters = " ".join(repr(float(value)) for value in _affine_parameters(affine))
    return (
        f"#Insight Transform File V1.0\n#Transform 0\nTransform: {_AFFINE}\n"
        f"Parameters: {parameters}\nFixedParameters: 0 0 0\n"
    ).encode()


def write_composite(path: PathName, transform: Transform, grid: Grid) -> Path:
    """Write one HDF5 file as sMRIPrep does: the affine, then the field on ``grid``, a file's own grid."""
    lattice = _reverse_axes(grid)
    if not _is_square(grid.affine):
        lattice = _covering(lattice, _corners(grid))
    field = transform.field or Volume(np.zeros((3, 1, 1, 1), np.float32), np.eye(4))
    to_steps = (_FLIP.diagonal()[:3, None, None, None] * _STEPS_PER_MM).astype(np.float32)

    def planes(span: slice) -> Array:
        values = resample(field, lattice.crop((span, slice(None), slice(None))), extend=True).data
        return _round_steps(values * to_steps)

    stored = _reverse_axes(lattice)
    to_lps = _FLIP @ stored.affine
    geometry = [*stored.shape, *to_lps[:3, 3], *stored.spacing, *(to_lps[:3, :3] / stored.spacing).flat]
    affine = Record(_AFFINE, _affine_parameters(transform.affine), np.zeros(3))
    write_composite_file(Path(path), affine, np.array(geometry, float), planes)
    return Path(path)


def read_transform(paths: PathName | Sequence[PathName], fixed: Grid, moving: Grid) -> Transform:
    """Read any of ITK's linear transforms, and at most one displacement field.

    Files are ``.txt``, ``.tfm``, ``.mat``, ``.h5`` or, for a field, NIfTI. A composite counts as its parts.
    """
    affine, field = np.eye(4), None
    for path in map(Path, [paths] if isinstance(paths, str | PathLike) else paths):
        if not path.is_file():
            raise InputError(f"{path} is not a file; check the transform's path")
        is_nifti = path.name.lower().endswith((".nii", ".nii.gz"))
        for part in [_read_field(path)] if is_nifti else _read_parts(path):
            if not isinstance(part, Volume):
                affine = part @ affine
            elif field is not None:
                raise InputError(
                    f"{path} holds a second displacement field; compose them with antsApplyTransforms"
                )
            else:
                # (1 + u) A = A (1 + A^-1 u A)
                back = np.linalg.inv(affine)
                field = _with_zero_rim(Volume(multiply(back, part.data), back @ part.affine), fixed)
    return Transform(fixed, moving, affine, field)


def _affine_parameters(affine: Array) -> Array:
    matrix = _FLIP @ affine @ _FLIP
    return np.array([*matrix[:3, :3].flat, *matrix[:3, 3]], float)


def _round_steps(values: Array) -> Array:
    """Steps to mm. Rounding to 4 micrometres clears the low bits, so that the file compresses well."""
    np.rint(values, out=values)
    values /= _STEPS_PER_MM
    return values


def _corners(grid: Grid) -> Array:
    """World positions (4, 8) of the centres of the corner voxels."""
    return grid.affine @ np.array([(*index, 1) for index in product(*((0, n - 1) for n in grid.shape))]).T


def _is_square(affine: Array) -> bool:
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return bool(np.allclose(axes.T @ axes, np.eye(3), atol=1e-5))


def _reverse_axes(grid: Grid) -> Grid:
    """NIfTI runs fastest along the first axis, and our arrays along the last."""
    return Grid(grid.shape[::-1], grid.affine[:, [2, 1, 0, 3]])


def _covering(lattice: Grid, points: Array) -> Grid:
    """The part of a lattice, with any shear taken out, that holds the points."""
    left, _, right = np.linalg.svd(lattice.affine[:3, :3] / lattice.spacing)
    affine = lattice.affine.copy()
    affine[:3, :3] = left @ right * lattice.spacing
    indices = (np.linalg.inv(affine) @ points)[:3]
    low, high = np.floor(indices.min(axis=1)), np.ceil(indices.max(axis=1))
    affine[:3, 3] += affine[:3, :3] @ low
    return Grid(tuple(int(n) for n in high - low + 1), affine)


def _with_zero_rim(field: Volume, fixed: Grid) -> Volume:
    """Let a field that stops short of the fixed image fall to zero there, as it does in ITK."""
    indices = (np.linalg.inv(field.affine) @ _corners(fixed))[:3].T
    if (indices >= -0.5).all() and (indices <= np.array(field.grid.shape) - 0.5).all():
        return field
    affine = field.affine.copy()
    affine[:3, 3] -= affine[:3, :3].sum(axis=1)
    return Volume(np.pad(field.data, [(0, 0), (1, 1), (1, 1), (1, 1)]), affine)


def _write_field(path: Path, field: Volume, lattice: Grid) -> None:
    stored = _reverse_axes(lattice)
    header = nb.Nifti1Header()
    header.set_data_shape((*stored.shape, 1, 3))
    header.set_data_dtype(np.float32)
    header.set_qform(stored.affine, 1)
    header.set_sform(stored.affine, 1)
    header.set_intent(_LPS_VECTORS)
    header.set_xyzt_units("mm")
    with atomic_path(path) as partial, open_compressed(partial) as file:
        header.write_to(file)
        for component, sign in zip(field.data, _FLIP.diagonal(), strict=False):
            values = resample(
                field.with_data(component * np.float32(sign * _STEPS_PER_MM)), lattice, extend=True
            ).data
            file.write(_round_steps(values).data.cast("B"))


def _read_field(path: Path) -> Volume:
    try:
        image = nb.Nifti1Image.from_image(nb.load(path))
        if image.shape[3:] != (1, 3) or image.header["intent_code"] not in (_RAS_VECTORS, _LPS_VECTORS):
            raise InputError(
                f"{path} is not an ITK displacement field; "
                "give a NIfTI of shape (X, Y, Z, 1, 3) with intent 1007"
            )
        stored = np.asarray(image.dataobj)[:, :, :, 0].T
        signs = _FLIP.diagonal() if image.header["intent_code"] == _LPS_VECTORS else np.ones(3)
        vectors = np.empty(stored.shape, np.float32)

        def copy_plane(index: tuple[int, ...]) -> bool:
            np.multiply(stored[index], np.float32(signs[index[0]]), out=vectors[index])
            return bool(np.isfinite(vectors[index]).all())

        finite = all(map_threads(copy_plane, list(np.ndindex(stored.shape[:2]))))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read ({type(error).__name__}); copy or make it again") from None
    if not finite:
        raise InputError(f"{path} holds displacements that are not finite; register again")
    return Volume(vectors, image.affine[:, [2, 1, 0, 3]])


def _read_parts(path: Path) -> list[Array | Volume]:
    """The matrices and fields of a file, in the order in which a point passes through them."""
    try:
        records = read_records(path)
    except Exception:
        records = []
    composite = bool(records) and records[0].kind.startswith("CompositeTransform")
    if not (composite or len(records) == 1):
        raise InputError(
            f"{path} is not one invertible 3-D ITK transform; "
            "give a linear one or a composite, as .txt, .mat or .h5"
        )
    try:
        return [_convert(record) for record in reversed(records[composite:])]
    except ValueError as error:
        raise InputError(
            f"{path} holds {error}; register again, or make a field of it with antsApplyTransforms"
        ) from None


def _convert(record: Record) -> Array | Volume:
    if not (match := _KIND_IN_3D.fullmatch(record.kind)):
        raise ValueError(f"a {record.kind}, which is not 3-D")
    if not match[1].endswith("DisplacementFieldTransform"):
        return np.asarray(_FLIP @ linear_matrix(match[1], record.parameters, record.fixed) @ _FLIP)
    fixed, values = record.fixed, record.parameters
    if len(fixed) != 18 or not values.size or values.size != 3 * fixed[:3].prod():
        raise ValueError("a displacement field that does not fill its grid")
    to_lps = np.eye(4)
    to_lps[:3, :3], to_lps[:3, 3] = fixed[9:].reshape(3, 3) * fixed[6:9], fixed[3:6]
    if not (np.isfinite(values).all() and np.isfinite(to_lps).all() and np.linalg.det(to_lps) != 0):
        raise ValueError("displacements that are not finite")
    vectors = np.array(
        np.moveaxis(values.reshape(*fixed[2::-1].astype(int), 3), -1, 0), np.float32, order="C"
    )
    vectors[:2] *= -1
    return Volume(vectors, (_FLIP @ to_lps)[:, [2, 1, 0, 3]])
