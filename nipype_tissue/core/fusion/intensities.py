"""Put the target and the atlases on one intensity scale, and measure how alike they are."""

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import dilate
from ..registration import resample
from ..volume import Array, Box, Volume, bounding_box

_RIM_MM = 3.0  # the atlases may call brain what the mask has just missed
_SAMPLING_MM = 3.0
_BIAS_MM = 12.0
_QUANTILES = np.linspace(0.01, 0.99, 15)
_BINS = 32
_DARKEST = np.float32(1e-3)


def frame_target(image: Volume, mask: Array, *, rim: bool = False, excluded: Array | None = None) -> Volume:
    """The box around the brain, in units of its standard deviation; positive just where labels are wanted.

    ``rim`` adds a few millimetres around the mask, and ``excluded`` takes voxels away.
    """
    box = bounding_box(mask, int(_RIM_MM / image.spacing.min()) + 1)
    frame, brain = image.crop(box), mask[box]
    wanted = dilate(brain, _RIM_MM, image.spacing) if rim else brain
    if excluded is not None:
        wanted, brain = wanted & ~excluded[box], brain & ~excluded[box]
    values = frame.data[brain]
    if not values.size:
        return frame.with_data(np.zeros_like(frame.data))
    brightest = np.quantile(values, 0.999)
    scale = np.float32(np.minimum(values, brightest).std(dtype=np.float64) or 1)
    return frame.with_data(np.maximum(np.minimum(frame.data, brightest) / scale, _DARKEST) * wanted)


def match_intensities(atlas: Array, target: Volume) -> Array:
    """Give a warped atlas the shading of a framed target, and then its quantiles (Nyul et al. 2000)."""
    coarse = _samples(target)
    few = target.data[coarse]
    both = (few > 0) & (atlas[coarse] > 0)
    if not both.any():
        return np.zeros_like(target.data)
    atlas = atlas * np.float32(few[both].mean() / atlas[coarse][both].mean())
    atlas *= shading(target, atlas)
    have, want = (np.quantile(x[both], _QUANTILES) for x in (atlas[coarse], few))
    matched = np.zeros_like(target.data)
    wanted = target.data > 0
    top = float(target.data.max())
    matched[wanted] = np.interp(atlas[wanted], [0, *have, have[-1] * top / want[-1]], [0, *want, top])
    return matched


def shading(model: Volume, image: Array) -> Array:
    """The smooth gain that takes ``image`` to a ``model`` of about its scale. Zeros do not count."""
    coarse = _samples(model)
    few = model.crop(coarse)
    # Bright voxels weigh most, since the amount of CSF differs between people.
    weights = few.data * (image[coarse] > 0)
    want, have = (gaussian(x * weights, _BIAS_MM / few.spacing) for x in (few.data, image[coarse]))
    return resample(few.with_data((want + 1e-3) / (have + 1e-3)), model.grid, extend=True).data


def _samples(image: Volume) -> Box:
    return tuple(slice(None, None, max(1, round(_SAMPLING_MM / size))) for size in image.spacing)


def mutual_information(first: Array, second: Array) -> float:
    """Wang et al. (2016), equation 11, in bits, of two lists of non-negative intensities.

    Examples
    --------
    >>> first = np.array([0.0, 0, 1, 1])
    >>> mutual_information(first, 1 - first), mutual_information(first, np.roll(first, 1))
    (1.0, 0.0)
    """
    a, b = (np.minimum(x * (_BINS / (x.max() or 1)), _BINS - 1).astype(np.intp) for x in (first, second))
    joint = np.bincount(a * _BINS + b, minlength=_BINS**2).reshape(_BINS, _BINS) / len(a)
    return _entropy(joint.sum(axis=1)) + _entropy(joint.sum(axis=0)) - _entropy(joint)


def _entropy(shares: Array) -> float:
    return float(-np.sum(shares[shares > 0] * np.log2(shares[shares > 0])))
