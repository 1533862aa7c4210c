"""Tell a scan that is already stripped from a whole head."""

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import fill_holes
from ..numerics.outline import without_ringing
from ..volume import Array, Volume, bounding_box, to_world
from .sampling import profiles

_LARGEST_BRAIN_ML = 2400
_SKULL_SHARE = 0.5
_DEEPEST_RIPPLE, _FAINT, _DARK_TISSUE = 0.15, 0.02, 0.3  # shares of the brightest tissue's intensity


def is_stripped(image: Volume) -> bool:
    """Whether the image is a brain on a flat background: too small for a head, and with no skull.

    Examples
    --------
    >>> from nipype_tissue.io import read_template
    >>> template = read_template()
    >>> is_stripped(template.image("T1w")), is_stripped(template.image("T1w", stripped=True))
    (False, True)
    """
    coarse = image.crop(tuple(slice(None, None, max(1, round(2 / size))) for size in image.spacing))
    signal, background = _signal(coarse.data)
    if not signal.any() or signal.mean() > 0.85:
        return False
    if signal.sum() * coarse.grid.voxel_ml > _LARGEST_BRAIN_ML:
        return False
    return _share_with_skull(coarse, signal, background) < _SKULL_SHARE


def foreground(image: Volume) -> Array:
    """The voxels that a stripped scan kept, without the ripples that resampling left around them.

    Holes count only if tissue could be as dark as the background.
    """
    signal, background = _signal(image.data, tolerance=0.002)
    if not signal.any():
        return signal
    box = bounding_box(signal, margin=1)
    values = image.data[box][signal[box]] - background
    lowest, faint, highest = np.percentile(values[:: 1 + len(values) // 100_000], (0.5, 2, 99))
    if background == 0 and -_DEEPEST_RIPPLE * highest < lowest and faint < _FAINT * highest:
        signal &= without_ringing(image)
    if lowest < _DARK_TISSUE * highest:
        signal[box] = fill_holes(signal[box])
    return signal


def _signal(data: Array, tolerance: float = 0.01) -> tuple[Array, float]:
    """The voxels that differ from the background, and its value, which is read on the array's edges."""
    edges = data[[0, -1]][:, [0, -1]], data[[0, -1]][:, :, [0, -1]], data[:, [0, -1]][:, :, [0, -1]]
    background = float(np.median(np.concatenate([edge.ravel() for edge in edges])))
    distance = np.abs(data - np.float32(background))
    sample = distance[::2, ::2, ::2]
    # Interpolation leaves faint ripples around a stripped brain.
    lit = sample[sample > 0.1 * sample.mean()]
    typical = np.percentile(lit, 95) if lit.size else 0
    return distance > tolerance * typical, background


def _share_with_skull(image: Volume, signal: Array, background: float) -> float:
    """The share of rays from the centre that cross a dark layer under a bright one as they leave."""
    directions = np.random.default_rng(0).normal(size=(600, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    centre = np.tile(to_world(image.affine, np.argwhere(signal).mean(axis=0)), (len(directions), 1))
    steps = np.arange(160)
    values = profiles(image, centre, directions, steps) - min(
        background, np.percentile(image.data[signal], 1)
    )
    lit = profiles(image.with_data(gaussian(signal, 0.7)), centre, directions, steps)
    last = np.where(lit > 0.5, steps, 0).max(axis=1)
    # A ray that the field of view cuts short says nothing.
    leaves = (last >= 35) & np.isfinite(np.take_along_axis(lit, np.minimum(last + 2, 159)[:, None], 1)[:, 0])
    if not leaves.any():
        return 0.0
    inward = np.take_along_axis(values[leaves], last[leaves, None] - np.arange(35), axis=1)
    outer = np.maximum.accumulate(inward[:, :22], axis=1)
    inner = np.median(inward[:, 22:], axis=1, keepdims=True)
    gap = (inward[:, :22] < 0.5 * np.minimum(outer, inner)) & (outer > 0.5 * inner)
    return float(gap[:, 4:].any(axis=1).mean())
