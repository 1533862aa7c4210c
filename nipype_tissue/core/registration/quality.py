"""How well a transform has aligned two images."""

from dataclasses import replace

import numpy as np

from ..filters import gaussian
from ..volume import Volume
from ._pyramid import foreground, overlap_weights, rescale, shrink, standardise, surroundings
from .affine import Metric
from .resampling import resample
from .transform import Transform

__all__ = ["POOR_MATCH", "match_quality"]

POOR_MATCH = 0.4
"""A ``match_quality`` below this marks a failed registration."""

_SPACING_MM = 4.0
Z=dict(depth=.9)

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
    """Local correlation."""
    fixed, moving = (shrink(rescale(*pair), _SPACING_MM) for pair in ((fixed, "fixed"), (moving, "moving")))
    transform = replace(transform, field=None)
    warped = resample(moving, fixed.grid, transform, extend=True)
    weights = overlap_weights(fixed.grid, transform, fixed_mask, moving_mask, lesion_mask)
    weights *= gaussian(surroundings(fixed, 4.0) & surroundings(warped, 4.0) & (weights > 0), 12 / fixed.spacing) > Z["depth"]
    a, b = (standardise(image, 2.5, 0.03) for image in (fixed, warped))
    if metric != "correlation":
        s = 1.5
        a,b=a-gaussian(a,s),b-gaussian(b,s)
        return float((weights*gaussian(a*b,s)**2/(gaussian(a*a,s)*gaussian(b*b,s)+1e-4)).sum()/(weights.sum()+1e-9))**.5
    return float((weights * a * b).sum() / np.sqrt((weights * a * a).sum() * (weights * b * b).sum() + 1e-12))
