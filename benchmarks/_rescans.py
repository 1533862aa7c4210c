"""A real head as a later visit would show it, with a change whose size is known."""

from typing import Any

import nibabel as nb
import numpy as np
from scipy import ndimage

from nipype_tissue.core.numerics.morphology import fill_holes
from nipype_tissue.core.volume import Array, bounding_box

_PADDING = 6


def _upright(image: Any) -> tuple[Array, Array, Array]:
    image = nb.as_closest_canonical(nb.squeeze_image(image))
    return image.get_fdata(dtype=np.float32), image.affine, np.array(image.header.get_zooms()[:3], float)


def _magnitude(data: Array, affine: Array) -> nb.Nifti1Image:
    return nb.Nifti1Image(data.clip(min=0).astype(np.float32), affine)


def _near(mask: Array, spacing: Array, reach: float) -> Array:
    """Each voxel's distance from the mask; infinite where it is well over ``reach`` mm."""
    box, distances = bounding_box(mask, int(reach / spacing.min()) + 2), np.full(mask.shape, np.inf)
    distances[box] = ndimage.distance_transform_edt(~mask[box], spacing)
    return distances


def rescanned(image: Any, seed: int) -> nb.Nifti1Image:
    """Turned by up to 4 degrees about each axis, with a new bias field and contrast, and 2 % more noise."""
    data, affine, spacing = _upright(image)
    data, rng = np.pad(data, _PADDING), np.random.default_rng(seed)
    rotation = nb.eulerangles.euler2mat(*np.radians(rng.uniform(-4, 4, 3))) * spacing / spacing[:, None]
    middle = (np.array(data.shape) - 1) / 2
    offset = middle - rotation @ middle + rng.uniform(-1, 1, 3)
    data = ndimage.affine_transform(data, rotation, offset).clip(min=0)
    bright = np.percentile(data[data > data.mean()], 75)
    lines = np.ix_(*(np.linspace(-1, 1, size) for size in data.shape))
    field = np.exp(sum(rng.normal(0, 0.1) * line + rng.normal(0, 0.1) * line**2 for line in lines))
    signal = bright * (data / bright) ** rng.uniform(0.95, 1.05) * field
    real, imaginary = rng.normal(0, 0.02 * bright, (2, *data.shape))
    return _magnitude(
        np.hypot(signal + real, imaginary), affine @ nb.affines.from_matvec(np.eye(3), [-_PADDING] * 3)
    )


def drifted(image: Any, percent: float) -> nb.Nifti1Image:
    """On a scanner that shows every volume this much larger."""
    data, affine, _ = _upright(image)
    return _magnitude(data, affine @ nb.affines.from_matvec(np.cbrt(1 + percent / 100) * np.eye(3)))


def shrunk(image: Any, part: Any, percent: float) -> nb.Nifti1Image:
    """All within the hull of ``part`` loses this much volume, and the 2.5 mm around it stretch to follow."""
    data, affine, spacing = _upright(image)
    wide = fill_holes(_near(_upright(part)[0] != 0, spacing, 5) <= 5)
    box, hull = bounding_box(wide, 1), np.zeros_like(wide)
    hull[box] = ndimage.distance_transform_edt(wide[box], spacing) > 4
    share = (1 - _near(hull, spacing, 2.5) / 2.5).clip(0, 1).astype(np.float32)
    moved, data = share > 0, data.copy()
    voxels = np.array(moved.nonzero(), np.float32)
    strain = share[moved] * (1 / np.cbrt(1 - percent / 100) - 1)
    voxels += strain * (voxels - np.argwhere(hull).mean(axis=0)[:, None])
    data[moved] = ndimage.map_coordinates(data, voxels)
    return _magnitude(data, affine)


def resized(image: Any, mm: float) -> nb.Nifti1Image:
    """With cubic voxels of this size."""
    data, affine, spacing = _upright(image)
    step = mm / spacing
    shape, first = tuple((data.shape / step).astype(int)), (step - 1) / 2
    for count, size, start in zip(shape, step, first, strict=True):  # A cubic spline is separable.
        places = [start + size * np.arange(count)]
        weights = [ndimage.map_coordinates(one, places, mode="nearest") for one in np.eye(len(data))]
        data = np.tensordot(data, weights, (0, 0))
    return _magnitude(data, affine @ nb.affines.from_matvec(np.diag(step), first))


def mirrored(image: Any) -> nb.Nifti1Image:
    data, affine, _ = _upright(image)
    return _magnitude(data[::-1], affine)


def turned(image: Any, degrees: float) -> nb.Nifti1Image:
    """Nodded by this much and resliced, on the same grid."""
    data, affine, spacing = _upright(image)
    rotation = nb.eulerangles.euler2mat(x=np.radians(degrees)) * spacing / spacing[:, None]
    middle = (np.array(data.shape) - 1) / 2
    return _magnitude(ndimage.affine_transform(data, rotation, middle - rotation @ middle, order=1), affine)


def stripped(image: Any, brain: Any, mm: float, background: float = 0.0) -> nb.Nifti1Image:
    """Stripped this far outside ``brain``, with random values up to ``background`` in place of the rest."""
    data, affine, spacing = _upright(image)
    kept = _near(fill_holes(_upright(brain)[0] > 0), spacing, mm) <= mm
    rest = np.random.default_rng(0).uniform(0, background, data.shape)
    return _magnitude(np.where(kept, data, rest), affine)
