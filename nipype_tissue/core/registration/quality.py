"""How well a transform has aligned two images."""

from dataclasses import replace

import numpy as np

from ..numerics.filters import gaussian
from ..volume import Volume
from ._matcher import Metric
from .pyramid import deep_inside, overlap_weights, rescale_pair, standardise, surroundings, weights_on
from .resampling import resample
from .transform import Transform

POOR_MATCH = 0.33
"""A ``match_quality`` below this marks a failed registration."""

_SPACING_MM = 4.0
_WINDOW = 1.5


def match_quality(
    fixed: Volume,
    moving: Volume,
    transform: Transform,
    *,
    metric: Metric = "correlation",
    fixed_mask: Volume | None = None,
    moving_mask: Volume | None = None,
    lesion_mask: Volume | None = None,
) -> float:
    """How alike two heads are under a transform's affine: 1 if identical, about 0 if unrelated.

    It is the correlation of the locally standardised images deep inside the head, since the
    outlines of two heads also match in wrong poses. The warp is left out, since it can make any
    two heads look alike. For ``mutual-information``, which stands for different contrasts, it is
    the root mean square of the local correlation, whose sign then means nothing.

    Examples
    --------
    >>> from nipype_tissue.io import read_template
    >>> head = read_template().t1w
    >>> round(match_quality(head, head, Transform(head.grid, head.grid, np.eye(4))), 2)
    1.0
    >>> upside_down = Transform(head.grid, head.grid, np.diag([-1.0, 1, -1, 1]))
    >>> match_quality(head, head, upside_down) < POOR_MATCH
    True
    """
    fixed, moving = (image.at(_SPACING_MM) for image in rescale_pair(fixed, moving))
    transform = replace(transform, fixed=fixed.grid, field=None)
    warped = resample(moving, fixed.grid, transform, extend=True)
    weights = overlap_weights(fixed.grid, transform, fixed_mask, moving_mask, None)
    shared = surroundings(fixed, _SPACING_MM) & surroundings(warped, _SPACING_MM) & (weights > 0)
    weights *= deep_inside(fixed.with_data(shared)) * weights_on(fixed.grid, None, lesion_mask)
    a, b = (standardise(image) for image in (fixed, warped))
    if metric == "correlation":
        return float(
            (weights * a * b).sum() / np.sqrt((weights * a * a).sum() * (weights * b * b).sum() + 1e-12)
        )
    a, b = a - gaussian(a, _WINDOW), b - gaussian(b, _WINDOW)
    squares = gaussian(a * b, _WINDOW) ** 2 / (gaussian(a * a, _WINDOW) * gaussian(b * b, _WINDOW) + 1e-4)
    return float(np.sqrt((weights * squares).sum() / (weights.sum() + 1e-12)))
