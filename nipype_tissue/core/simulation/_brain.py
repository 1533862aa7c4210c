"""A made-up brain, for phantoms."""

from collections.abc import Sequence

import numpy as np

from ..volume import Array, Volume

_FIELD_OF_VIEW_MM = (152.0, 190.0, 142.0)
_FILL = 0.9  # the brain's share of the grid along each axis


def folded_brain(
    shape: Sequence[int] = (48, 56, 44), *, spacing: float | Sequence[float] | None = None, seed: int = 0
) -> Volume:
    """Tissue fractions of a made-up brain with a folded cortex, two ventricles and CSF around it.

    The folds are sized in voxels, so a small grid has fewer of them, and every tissue has pure voxels
    from 24 voxels a side. It exercises intensity models; it is too unlike a template to register.

    Parameters
    ----------
    shape
        Voxels along the right, anterior and superior axes.
    spacing
        Voxel size in mm. By default, what gives the brain an adult's size.
    seed
        Chooses the folds.

    Returns
    -------
    Volume
        float32 (3, i, j, k): GM, WM and CSF, which sum to 1 in the brain and to 0 outside.
    """
    size = np.array(shape, float)
    points = np.ix_(*(np.arange(n) - (n - 1) / 2 for n in shape))
    radii = _FILL * size / 2
    unit = max(radii.min() / 28, min(radii.min() / 20, 1.0))  # voxels; the anatomy's scale of length

    depth = _ellipsoid_depth(points, np.zeros(3), radii)
    below_sulci = np.maximum(depth - 0.36 * radii.min(), 0)
    to_sulcus = np.hypot(_distance_to_folds(points, 22 * unit, seed), below_sulci)
    below_pia = np.minimum(depth - 1.1 * unit, to_sulcus - 0.6 * unit)
    in_ventricle = np.maximum(
        *(_ellipsoid_depth(points, radii * (x, 0, 0), radii * (0.14, 0.38, 0.2)) for x in (-0.2, 0.2))
    )

    def filled(distance: Array) -> Array:
        return np.clip(distance + 0.5, 0, 1)

    # A grey lining keeps CSF from touching WM, a mixture that the five classes do not have.
    tissue = filled(np.minimum(below_pia, -in_ventricle))
    white = filled(np.minimum(below_pia - max(2.2 * unit, 1), -in_ventricle - max(unit, 1)))
    fractions = np.stack([tissue - white, white, 1 - tissue]) * (depth > 0)

    steps = np.array(_FIELD_OF_VIEW_MM) / size if spacing is None else np.broadcast_to(spacing, 3)
    affine = np.diag([*steps, 1.0])
    affine[:3, 3] = -steps * (size - 1) / 2
    return Volume(fractions.astype(np.float32), affine)


def _ellipsoid_depth(points: Sequence[Array], centre: Array, radii: Array) -> Array:
    """Distance below an ellipsoid's surface, along the normal of the level set; negative outside."""
    scaled = [(p - c + 1e-6) / r for p, c, r in zip(points, centre, radii, strict=True)]
    radius = np.sqrt(sum(s**2 for s in scaled))
    slope = np.sqrt(sum((s / r) ** 2 for s, r in zip(scaled, radii, strict=True))) / radius
    return (1 - radius) / slope


def _distance_to_folds(points: Sequence[Array], wavelength: float, seed: int) -> Array:
    """Distance to the zero set of random waves of one length, which is a maze of evenly spaced sheets."""
    generator = np.random.default_rng(seed)
    directions = generator.standard_normal((24, 3))
    waves = directions / np.linalg.norm(directions, axis=1, keepdims=True) * (2 * np.pi / wavelength)
    phases = np.exp(2j * np.pi * generator.random(len(waves)))
    factors = [np.exp(1j * np.outer(w, p.ravel())) for w, p in zip(waves.T, points, strict=True)]
    height = np.einsum("w,wi,wj,wk->ijk", phases, *factors, optimize=True).real
    slope = np.sqrt(sum(g**2 for g in np.gradient(height)))
    return np.abs(height) / np.maximum(slope, 1e-6)
