"""Add the dark CSF that lies over the cortex, and stop at bone, dura or a sinus."""

import numpy as np

from .._filters import gaussian, ramp
from .._threads import run_chunks
from ..volume import Array, Volume, to_world
from ._levels import Levels
from ._sampling import values_at
from ._view import STEP_MM, View, by_rows, passed

_BRIDGING_ROUNDS = 8
_STIFFNESS = 0.04
_FLUID_TRIM_MM = 2.0
_FAT_TRIM_MM = 4.0

# Costs per mm of a profile that the mask takes in.
_FLUID_REWARD = 0.3
_PER_RISE = 6.0
_PER_MM_TOO_FAR = 0.1


def add_margin(image: Volume, edge: Volume, csf_depth: Volume, levels: Levels) -> Volume:
    """The signed distance in mm to the end of the CSF, given that to the cortex."""
    # Smoothing that only adds bridges the mouths of sulci and cisterns.
    bridged = edge.data
    for _ in range(_BRIDGING_ROUNDS):
        bridged = np.minimum(bridged, gaussian(bridged, 3 / edge.spacing))
    view = View.along(image, edge.with_data(bridged), levels, -3, 14)
    usual = np.nan_to_num(values_at(csf_depth, view.points))
    coarse = _coarseness(image)
    costs = by_rows(
        lambda rows: _costs(view.values[rows], view.heights, usual[rows, None], levels), view.values.shape
    )
    costs = costs + 3 * np.maximum(1 + coarse - view.heights, 0) ** 2
    found = view.surface.best_heights(costs, view.heights, _STIFFNESS, sweeps=8)
    # The end of a wide dark stretch is dura and the skull's inner table, except in the cisterns.
    found -= np.clip(found - 2.5, 0, 1.5 * (1 - coarse) * ramp(usual, 7, 5))
    return view.moved(found + 1.3 * coarse, blur=0.9)


def trim(image: Volume, depth: Array, edge: Volume, levels: Levels) -> Array:
    """The voxels of positive ``depth`` under the outer surface, less those at its rim that are not CSF."""
    gm, wm, csf = levels.tissues
    mask = depth > 0
    clear = 0.3 + 2 * _coarseness(image)

    def trim_planes(planes: slice) -> None:
        i, j, k = np.nonzero(mask[planes] & (depth[planes] < _FAT_TRIM_MM))
        rim = i + planes.start, j, k
        points = to_world(image.affine, np.transpose(rim))
        values = image.data[rim] / levels.grey_level(points)
        height = values_at(edge, points)
        foreign = np.maximum(_bone(values, 0.7 * csf), ramp((values - csf) / (min(gm, wm) - csf), 0.25, 0.55))
        foreign *= ramp(height, clear, clear + 0.5)
        fat = ramp(values / max(gm, wm), 1, 1.2) * ramp(height, 0, 1)
        mask[rim] = depth[rim] > np.maximum(_FLUID_TRIM_MM * foreign, _FAT_TRIM_MM * fat)

    run_chunks(trim_planes, len(mask), width=mask[0].size // 8)
    return mask


def _costs(values: Array, heights: Array, usual: Array, levels: Levels) -> Array:
    gm, wm, csf = levels.tissues
    beyond = heights > 0
    values = np.nan_to_num(values, nan=csf)
    tissue = np.clip((values - csf) / (min(gm, wm) - csf), 0, 1.5)
    risen = ramp(tissue - np.minimum.accumulate(np.where(beyond, tissue, 2), axis=1), 0.03, 1.03)
    past_bone = np.maximum.accumulate(_bone(values, 0.85 * csf) * beyond, axis=1)
    not_fluid = np.maximum(past_bone, np.minimum(tissue, 1) * (heights > 1.5))
    too_far = np.maximum(heights - 0.5 - 2 * usual, 0)
    per_mm = _FLUID_REWARD * (2 * not_fluid - 1) * beyond + _PER_RISE * risen + _PER_MM_TOO_FAR * too_far
    return passed(STEP_MM * per_mm)


def _bone(values: Array, below: float) -> Array:
    """How surely a value is too dark for CSF. Where CSF is itself nearly black, none is."""
    return ramp(values, below, below - max(0.45 * below, 0.14))


def _coarseness(image: Volume) -> float:
    """0 for voxels of 1 mm and 1 from 2 mm, which blur the cortex into the CSF and need a wider margin."""
    return float(np.clip(image.spacing.min() - 1, 0, 1))
