"""Tissue volumes, figures of image quality, and doubts about both."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..numerics.threads import map_threads
from ..tissues import GM, TISSUES, WM
from ..volume import Array, Volume

# Wide on purpose: a small, old brain and a large, young one both pass. They catch failures, not disease.
BRAIN_ML = (700.0, 1750.0)
GM_SHARE_OF_BRAIN = (0.40, 0.72)
CSF_SHARE_OF_TOTAL = (0.005, 0.45)
LOWEST_CNR = 1.0

_SIDES = (("left", "right"), ("back", "front"), ("bottom", "top"))
_CAP_MM = 4.0
_SAMPLED_VOXELS = 1_000_000
_MAD_TO_SD = 1.4826


def tissue_volumes(maps: Mapping[str, Array], mask: Volume, lesion: Array | None = None) -> dict[str, float]:
    """Volume in mL of each class of ``maps`` in the mask, then of ``"lesion"`` and the ``"total"``.

    A lesion counts whole, inside the mask or not, and its voxels count for no other class.
    """
    counted = mask.data if lesion is None else mask.data & ~lesion
    sums = map_threads(lambda part: float(part[counted].sum(dtype=np.float64)), list(maps.values()))
    voxels = dict(zip(maps, sums, strict=True))
    if lesion is not None:
        voxels["lesion"] = float(np.count_nonzero(lesion))
    voxels["total"] = sum(voxels.values())
    return {name: count * mask.grid.voxel_ml for name, count in voxels.items()}


def contrast_figures(image: Array, fractions: Sequence[Array], mask: Array) -> dict[str, float | None]:
    """SNR, CNR and CJV of one channel, each None where it is undefined.

    With m the median and s the robust SD of a tissue's purest voxels, SNR is m_WM / s_WM, CNR is
    abs(m_WM - m_GM) / sqrt(s_WM² + s_GM²), and CJV is (s_WM + s_GM) / abs(m_WM - m_GM). None of them
    uses the background, which scanners filter and defacing or skull stripping erases.
    """
    (grey, grey_sd), (white, white_sd) = (_pure_intensity(image, fractions[t], mask) for t in (GM, WM))
    gap = abs(white - grey)
    return {
        "snr": _ratio(white, white_sd) if white > 0 else None,
        "cnr": _ratio(gap, float(np.hypot(grey_sd, white_sd))),
        "cjv": _ratio(grey_sd + white_sd, gap),
    }


def bias_range(field: Array, mask: Array) -> tuple[float, float]:
    """The field's 1st and 99th percentiles in a non-empty mask, as multiples of its median."""
    values = field[mask]
    low, middle, high = np.percentile(values[:: 1 + len(values) // 200_000], (1, 50, 99))
    return float(low / middle), float(high / middle)


def cut_off_sides(brain: Volume) -> list[str]:
    """Sides of the head at which a boolean map of GM and WM ends in a flat cut.

    The brain's own outermost slice is judged, not the grid's, so padding does not hide a cut.
    """
    sides = []
    for axis, step in enumerate(brain.spacing):
        counts = np.count_nonzero(brain.data, axis=tuple(a for a in range(3) if a != axis))
        areas = counts[counts > 0] * (1000 * brain.grid.voxel_ml / step)
        if not len(areas):
            continue
        direction = brain.affine[:3, axis]
        closest = int(np.abs(direction).argmax())
        names = _SIDES[closest][:: 1 if direction[closest] > 0 else -1]
        depth = min(int(np.ceil(_CAP_MM / step)), len(areas) - 1)
        for name, inwards in zip(names, (areas, areas[::-1]), strict=True):
            # In mm². A whole brain ends in a cap: small, though less so in a thick slice, and fast
            # widening. The brainstem may always leave through the bottom.
            large = inwards[0] > 300 + 400 * step + (300 if name == "bottom" else 0)
            if large and inwards[0] > 0.6 * inwards[depth]:
                sides.append(name)
    return [name for pair in _SIDES for name in pair if name in sides]


def plausibility_warnings(
    volumes: Mapping[str, float],
    cut_off: Sequence[str] = (),
    cnr: Sequence[float | None] = (),
    *,
    known_partial: bool = False,
) -> list[str]:
    """Doubts in plain words, from :func:`tissue_volumes`, :func:`cut_off_sides` and each channel's CNR.

    ``known_partial`` says that another warning tells of a brain that is cut off.
    """
    grey, white, csf = (volumes[name] for name in TISSUES)
    brain = grey + white + volumes.get("lesion", 0.0)
    warnings = []
    if cut_off and not known_partial:
        warnings.append(
            f"The field of view (or the mask) cuts the brain off at the {' and the '.join(cut_off)}. "
            "The volumes cover only what is left: do not compare them with those of whole brains."
        )
    if brain > BRAIN_ML[1] or (brain < BRAIN_ML[0] and not (cut_off or known_partial)):
        cause = "holds more than brain" if brain > BRAIN_ML[1] else "misses part of the brain"
        warnings.append(
            f"The brain volume, {brain:.0f} mL without CSF, is implausible for an adult "
            f"({BRAIN_ML[0]:.0f} to {BRAIN_ML[1]:.0f} mL). Check whether the mask {cause}, "
            "and the voxel size in the header."
        )
    shares = (
        ("Grey matter", "grey and white matter together", _ratio(grey, grey + white), GM_SHARE_OF_BRAIN),
        ("CSF", "the total volume", _ratio(csf, volumes["total"]), CSF_SHARE_OF_TOTAL),
    )
    for part, whole, share, (low, high) in shares:
        if share is not None and not low <= share <= high:
            warnings.append(
                f"{part} is {100 * share:.1f} % of {whole}, which is implausible for an adult "
                f"({100 * low:g} to {100 * high:g} %). Check the mask, the outlines and the stated contrast."
            )
    best = max((value for value in cnr if value is not None), default=LOWEST_CNR)
    if best < LOWEST_CNR:
        warnings.append(
            f"Grey and white matter can hardly be told apart (CNR {best:.2f}, under {LOWEST_CNR:g}), "
            "so their volumes are uncertain. Look for noise or motion, or add a scan with more contrast."
        )
    return warnings


def _pure_intensity(image: Array, fraction: Array, mask: Array) -> tuple[float, float]:
    """Median and robust SD where a voxel's six neighbours are purest; NaN if the tissue is absent.

    Choosing by a voxel's own fraction would cut off the tails of its noise, and flatter the scan.
    """
    step = max(1, round((image.size / _SAMPLED_VOXELS) ** (1 / 3)))
    centre = (slice(1, -1, step),) * 3
    inside = np.zeros(image.shape, bool)
    inside[centre] = mask[centre] & (fraction[centre] > 0.5)
    voxels = np.flatnonzero(inside)
    values = image.take(voxels)
    seen = np.isfinite(values) & (values != 0)  # A voxel that a channel does not cover holds zero or NaN.
    if not seen.any():
        return np.nan, np.nan
    voxels, flat = voxels[seen], fraction.ravel()
    purity = np.mean([flat[voxels + side * stride] for stride in inside.strides for side in (-1, 1)], axis=0)
    values = values[seen][purity >= min(0.95, np.percentile(purity, 80))].astype(np.float64)
    median = np.median(values)
    return float(median), _MAD_TO_SD * float(np.median(np.abs(values - median)))


def _ratio(top: float, bottom: float) -> float | None:
    return top / bottom if bottom > 0 and np.isfinite(top) else None
