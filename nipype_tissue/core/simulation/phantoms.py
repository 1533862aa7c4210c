"""Simulated scans whose true tissue content is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..tissues import CONTRAST_MEANS, CSF, GM, MIXEL_LABELS, TISSUES, WM
from ..volume import Array, Volume
from ._brain import folded_brain

__all__ = ["CONTRAST_MEANS", "Phantom", "folded_brain", "simulate"]

_TRACE = 1e-4  # a smaller fraction is round-off, not tissue


@dataclass(frozen=True, eq=False)
class Phantom:
    """A simulated scan and its truth, all on the scan's grid."""

    image: Volume
    fractions: Volume
    """(class, i, j, k), in the order given to :func:`simulate`."""
    labels: Volume
    """The largest tissue in each voxel of the mask: 1 GM, 2 WM, 3 CSF."""
    mixels: Volume
    """1 CSF, 2 CSF/GM, 3 GM, 4 GM/WM, 5 WM; a voxel is pure only if it holds one tissue alone."""
    mask: Volume
    """Voxels that are at least half filled."""
    bias: Volume
    """The field by which the signal was multiplied."""


def simulate(
    fractions: Volume,
    contrast: str | Sequence[float] = "T1w",
    *,
    noise: float = 3.0,
    bias: float = 0.0,
    slice_thickness: float | None = None,
    seed: int = 0,
) -> Phantom:
    """Simulate a magnitude image from tissue fractions.

    Parameters
    ----------
    fractions
        (class, i, j, k): GM, WM, CSF, then any further classes, such as vessels.
    contrast
        A key of :data:`CONTRAST_MEANS`, or one intensity per class.
    noise
        SD of the real and imaginary parts, in percent of the brightest class, as in BrainWeb.
    bias
        Span of the bias field over the mask, in percent: 20 runs from 0.9 to 1.1, as in BrainWeb.
    slice_thickness
        In mm, along the array axis closest to foot-head. Need not be a whole number of voxels.
    seed
        Chooses the noise and the bias field. Give each channel of one head its own.

    Examples
    --------
    >>> simulate(folded_brain(spacing=1), "T2w", bias=20, slice_thickness=2).image.data.shape
    (48, 56, 22)
    """
    means = _class_means(contrast, fractions)
    if not (noise >= 0 and 0 <= bias < 200):
        raise InputError(
            f"Noise {noise} % with bias {bias} %: give noise from 0, and bias from 0 to below 200."
        )
    if slice_thickness is not None:
        fractions = _thicken(fractions, slice_thickness)
    maps = fractions.data.astype(np.float32, order="C")
    mask = maps.sum(axis=0) >= 0.5
    if not mask.any():
        raise InputError("The tissue fractions fill no voxel: give maps with values from 0 to 1.")

    bias_generator, noise_generator = np.random.default_rng(seed).spawn(2)
    field = _bias_field(mask, bias / 100, bias_generator)
    signal = field * sum(mean * part for mean, part in zip(means, maps, strict=True))
    real, imaginary = noise_generator.standard_normal((2, *mask.shape), np.float32) * (
        means.max() * noise / 100
    )
    image = np.hypot(signal + real, imaginary)
    labels = (maps[: len(TISSUES)].argmax(axis=0) + 1) * mask
    mixels = _five_classes(maps) * mask
    arrays = image, maps, labels.astype(np.uint8), mixels.astype(np.uint8), mask, field
    return Phantom(*map(fractions.with_data, arrays))


def _class_means(contrast: str | Sequence[float], fractions: Volume) -> Array:
    if isinstance(contrast, str) and contrast not in CONTRAST_MEANS:
        raise InputError(
            f"Unknown contrast {contrast!r}: choose from {', '.join(CONTRAST_MEANS)}, or give means."
        )
    means = np.array(CONTRAST_MEANS[contrast] if isinstance(contrast, str) else contrast, np.float32)
    count = len(fractions.data) if fractions.data.ndim == 4 else 1
    if count < len(TISSUES) or count != len(means):
        raise InputError(
            f"{count} fraction maps and {len(means)} means: give GM, WM, CSF and any further classes, "
            "with one mean each."
        )
    return means


def _thicken(fractions: Volume, thickness: float) -> Volume:
    """Average over slices with a rectangular profile, keeping the first slice's outer face in place."""
    axis = int(np.argmax(np.abs(fractions.affine[2, :3]) / fractions.spacing))
    ratio = round(thickness / float(fractions.spacing[axis]), 5)
    if not ratio >= 1:
        raise InputError(
            f"Slices of {thickness:g} mm are thinner than the fractions' {fractions.spacing[axis]:g} mm: "
            "give thicker slices or finer maps."
        )
    thin = np.arange(fractions.grid.shape[axis])
    starts = ratio * np.arange(np.ceil(len(thin) / ratio - 1e-3))[:, None]
    weights = np.maximum(np.minimum(starts + ratio, thin + 1) - np.maximum(starts, thin), 0) / ratio
    thick = np.moveaxis(np.tensordot(weights.astype(np.float32), fractions.data, (1, axis + 1)), 0, axis + 1)
    to_thin = np.eye(4)
    to_thin[axis, axis], to_thin[axis, 3] = ratio, (ratio - 1) / 2
    return Volume(np.clip(thick, 0, 1), fractions.affine @ to_thin)


def _bias_field(mask: Array, span: float, generator: np.random.Generator) -> Array:
    """A few long cosine waves, which no polynomial or spline model of the field holds exactly."""
    points = np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) for n in mask.shape))
    field = np.zeros(mask.shape, np.float32)
    for *wave, phase in generator.uniform(-1, 1, (4, 4)).tolist():
        field += np.cos(sum(1.5 * w * p for w, p in zip(wave, points, strict=True)) + np.pi * phase)
    low, high = field[mask].min(), field[mask].max()
    return np.maximum(1 + span * (field - (low + high) / 2) / max(high - low, 1e-6), 1e-3).astype(np.float32)


def _five_classes(maps: Array) -> Array:
    """The classes of Bach Cuadra et al. (2005). Where CSF meets WM, the larger picks the mixture."""
    gm, wm, csf = (maps[tissue] > _TRACE for tissue in (GM, WM, CSF))
    mixed = (gm & wm) | (gm & csf) | (wm & csf)
    kinds = {"CSF/GM": mixed & (maps[CSF] >= maps[WM]), "GM/WM": mixed, "CSF": csf, "WM": wm}
    return np.select(list(kinds.values()), [MIXEL_LABELS[name] for name in kinds], MIXEL_LABELS["GM"])
