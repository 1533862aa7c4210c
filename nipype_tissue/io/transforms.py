"""Transforms as ITK and ANTs keep them: an affine file and a displacement field, in LPS millimetres.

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

from ..core._threads import map_threads
from ..core.registration import Transform, resample
from ..core.registration._field import multiply
from ..core.volume import Array, Grid, Volume
from ..errors import InputError
from ._atomic import atomic_path, open_compressed
from .names import PathName

__all__ = ["read_transform", "write_transform"]

_FLIP = np.diag([-1.0, -1.0, 1.0, 1.0])
"""Turns RAS into LPS, and back."""

_RAS_VECTORS, _LPS_VECTORS = 1006, 1007
_AFFINE_KIND = re.compile(r"(AffineTransform|MatrixOffsetTransformBase)_(double|float)_3_3")
_STEPS_PER_MM = 256


def write_transform(
    prefix: PathName, transform: Transform, *, compress: bool = False, grid: Grid | None = None
) -> list[Path]:
    """Write ``<prefix>_affine.txt`` and, if there is a field, ``<prefix>_warp.nii[.gz]``.

    By default the field keeps its own, coarser lattice, which loses nothing; that of an inverse
    then comes after the affine in the list. Given a ``grid``, it is resampled to it and comes first.
    """
    affine_file = Path(f"{prefix}_affine.txt")
    matrix = _FLIP @ transform.affine @ _FLIP
    parameters = " ".join(repr(float(value)) for value in (*matrix[:3, :3].flat, *matrix[:3, 3]))
    with atomic_path(affine_file) as partial:
        partial.write_text(
            "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
            f"Parameters: {parameters}\nFixedParameters: 0 0 0\n"
        )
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


def read_transform(paths: PathName | Sequence[PathName], fixed: Grid, moving: Grid) -> Transform:
    """Read any affines (``.txt``, ``.tfm``, ``.mat``) and at most one NIfTI displacement field."""
    affine, field = np.eye(4), None
    for path in map(Path, [paths] if isinstance(paths, str | PathLike) else paths):
        if not path.is_file():
            raise InputError(f"{path} is not a file; check the transform's path")
        if not path.name.lower().endswith((".nii", ".nii.gz")):
            affine = _read_affine(path) @ affine
        elif field is not None:
            raise InputError(f"{path} is a second displacement field; compose them with antsApplyTransforms")
        else:
            # (1 + u) A = A (1 + A^-1 u A)
            warp, back = _read_field(path), np.linalg.inv(affine)
            field = _with_zero_rim(Volume(multiply(back, warp.data), back @ warp.affine), fixed)
    return Transform(fixed, moving, affine, field)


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
            # Rounding to 4 micrometres clears the low bits, so that the file compresses well.
            np.rint(values, out=values)
            values /= _STEPS_PER_MM
            file.write(values.data.cast("B"))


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


def _read_affine(path: Path) -> Array:
    try:
        kind, parameters, centre = (
            _matlab_parameters(path) if path.suffix.lower() == ".mat" else _text_parameters(path)
        )
        matrix = np.eye(4)
        matrix[:3, :3] = parameters[:9].reshape(3, 3)
        matrix[:3, 3] = parameters[9:].reshape(3) + centre - matrix[:3, :3] @ centre
        usable = _AFFINE_KIND.fullmatch(kind) and np.isfinite(matrix).all() and np.linalg.det(matrix) != 0
    except Exception:
        usable = False
    if not usable:
        raise InputError(
            f"{path} is not one invertible 3-D ITK affine; give an AffineTransform as .txt or .mat, "
            "and split a composite with CompositeTransformUtil --disassemble"
        )
    return _FLIP @ matrix @ _FLIP


def _text_parameters(path: Path) -> tuple[str, Array, Array]:
    text = path.read_text(encoding="utf-8-sig")
    (kind,), (parameters,), (centre,) = (
        re.findall(rf"^{key}:(.*)$", text, re.MULTILINE)
        for key in ("Transform", "Parameters", "FixedParameters")
    )
    return kind.strip(), np.array(parameters.split(), float), np.array(centre.split(), float)


def _matlab_parameters(path: Path) -> tuple[str, Array, Array]:
    from scipy.io import loadmat

    entries = loadmat(path)
    (kind,) = (name for name in entries if name != "fixed" and not name.startswith("__"))
    return kind, entries[kind].ravel().astype(float), entries["fixed"].ravel().astype(float)
