"""Prepare a whole head for a warp to a stripped brain, whose outline would be drawn to the scalp."""

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import dilate, fill_holes
from ..volume import Array
from .pyramid import Rescaled, foreground
from .resampling import resample
from .transform import Transform

_SPACING_MM = 4.0
_SCALP_MM = 8.0, 20.0  # how far from the brain it lies
_MARGIN_MM = 3.0  # about what an affine is out by at the surface, and less than the skull is thick


def strip_alike(fixed: Rescaled, moving: Rescaled, affine: Array) -> tuple[Rescaled, Rescaled]:
    """If just one of two aligned images is stripped, cut the other to that brain and a margin."""
    forth, back = (
        Transform(fixed.grid, moving.grid, affine),
        Transform(moving.grid, fixed.grid, np.linalg.inv(affine)),
    )
    if _has_scalp_around(fixed, moving, forth):
        return fixed, _cut_to(fixed, moving, back)
    if _has_scalp_around(moving, fixed, back):
        return _cut_to(moving, fixed, forth), moving
    return fixed, moving


def _has_scalp_around(brain: Rescaled, head: Rescaled, to_head: Transform) -> bool:
    """Whether ``head`` shows tissue in much of a shell in which ``brain`` is black."""
    own = brain.at(_SPACING_MM)
    seen = foreground(own)
    near, far = (dilate(seen, radius, own.spacing) for radius in _SCALP_MM)
    shell = far & ~near
    if not shell.any() or np.median(own.data[shell]) > 0.005:
        return False
    other = resample(head.at(_SPACING_MM), own.grid, to_head).data
    return bool(np.median(other[shell]) > 0.2 * np.median(other[seen]))


def _cut_to(brain: Rescaled, head: Rescaled, to_brain: Transform) -> Rescaled:
    own = brain.at(_SPACING_MM / 2)
    kept = gaussian(fill_holes(dilate(foreground(own), _MARGIN_MM, own.spacing)), 1 / own.spacing)
    return Rescaled(head.data * resample(own.with_data(kept), head.grid, to_brain).data, head.affine)
