"""What sets diffusion, functional and PET images apart. Their anatomy fits the atlas as well as any."""

import numpy as np

from ..head.prior import BRAIN, HeadPrior
from ..numerics.morphology import dilate
from ..volume import Array, Volume, bounding_box

_LAG_MM = 2.0
_SCALP_MM = (7.0, 22.0)  # from the brain


def sharpness(image: Array, mask: Volume) -> float:
    """The mean difference between voxels 2 mm apart over that at 4 mm, along the sharpest axis.

    It is 0.5 for an image with no detail at that scale, and 1 for noise.
    """
    box, ratios = bounding_box(mask.data), [0.0]
    for axis, size in enumerate(mask.spacing):
        lines = tuple(
            slice(part.start, part.stop, 1 if other == axis else max(1, round(8 / mask.spacing[other])))
            for other, part in enumerate(box)
        )
        values = np.moveaxis(np.where(mask.data[lines], image[lines], np.nan), axis, 0)
        lag = max(1, round(_LAG_MM / size))
        near, far = (
            np.abs(values[lag:-lag] - values[: -2 * lag]),
            np.abs(values[2 * lag :] - values[: -2 * lag]),
        )
        both = np.isfinite(near + far)
        if (total := far[both].sum(dtype=np.float64)) > 0:
            ratios.append(float(near[both].sum(dtype=np.float64) / total))
    return max(ratios)


def scalp_brightness(image: Volume, prior: HeadPrior) -> float:
    """The scalp's 90th percentile over the brain's median. Echo-planar images suppress its fat."""
    coarse = image.crop(tuple(slice(None, None, max(1, round(4 / size))) for size in image.spacing))
    brain = prior.share(coarse.grid, *BRAIN) > 0.5
    inner, outer = (dilate(brain, depth, coarse.spacing) for depth in _SCALP_MM)
    values = np.nan_to_num(coarse.data)
    if not (outer & ~inner).any() or (level := np.median(values[brain])) <= 0:
        return 0.0
    return float(np.percentile(values[outer & ~inner], 90) / level)
