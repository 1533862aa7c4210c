"""Paint white-matter lesions as the normal white matter around them, as Battaglini et al. (2012) do."""

import numpy as np

from ..numerics.filters import gaussian, ramp
from ..numerics.morphology import dilate
from ..volume import Array, Volume, bounding_box

_RIM_MM = 2.0
_NEAR_MM, _FAR_MM = 3.0, 9.0
_PURE = 0.9
_WIDER = 0.02  # what a wider mean weighs, so that it counts only where a nearer one has next to no voxels
_SD_PER_MAD = 1.4826


def fill_lesions(scan: Volume, corrected: Array, white: Array, lesions: Array) -> Array:
    """The scan, changed only in the lesions and in the white matter of their rim.

    Parameters
    ----------
    corrected
        The scan without its bias field.
    white, lesions
        The fraction of WM, and the part of it that is lesion.
    """
    filled, spacing, cores = scan.data.astype(np.float32), scan.spacing, lesions > 0.5
    if not cores.any():
        return filled
    box = bounding_box(cores, int(2 * _FAR_MM / spacing.min()))
    cores, corrected, white = cores[box], corrected[box], white[box]
    near = dilate(cores, _RIM_MM, spacing)
    # The cortex and the ventricles beside a lesion stay as they are.
    cover = np.maximum(cores, near * ramp(white, 0.4, 0.8))
    normal = (white > _PURE) & (lesions[box] < 1 - _PURE) & ~near & (corrected > 0)
    if not normal.any():
        return filled

    level = np.asarray(np.median(corrected[normal]))
    for sigma in _FAR_MM / spacing, _NEAR_MM / spacing:
        level = (gaussian(corrected * normal, sigma) + _WIDER * level) / (gaussian(normal, sigma) + _WIDER)
    noise = _noise(corrected, normal, int(spacing.argmin()))

    painted = cover > 0
    old, flat = filled[box][painted], corrected[painted]
    usual = np.median(filled[box][normal] / corrected[normal])
    field = np.divide(old, flat, out=np.full_like(old, usual), where=flat > 0)
    new = field * (level[painted] + noise * np.random.default_rng(0).standard_normal(len(old)))
    filled[box][painted] = old + cover[painted] * (np.maximum(new, 0) - old)
    return filled


def _noise(image: Array, where: Array, axis: int) -> float:
    """From neighbours' differences: the spread about a mean also holds the tissue's smooth texture."""
    image, where = np.moveaxis(image, axis, 0), np.moveaxis(where, axis, 0)
    pairs = where[1:] & where[:-1]
    steps = np.abs(image[1:][pairs] - image[:-1][pairs])
    return _SD_PER_MAD * float(np.median(steps)) / 2**0.5 if len(steps) else 0.0
