"""Find where the brain's signal ends: at the cortex if CSF is dark, at the skull if it is bright."""

import numpy as np

from .._filters import gaussian, ramp
from ..volume import Array, Volume
from ._levels import Levels
from ._view import STEP_MM, View, by_rows, passed

# How far each pass looks, and the SD of the move that it expects, in mm.
_PASSES = ((10.0, 4.5), (6.0, 2.5))
_STIFFNESS = 0.06
_LARGEST_BUMP_MM = 1.0
_EDGE_STEPS = 4

# Costs, in units of the reward for a full fall from tissue to dark.
_PER_RISE = 2.0
_PER_MM_OF_BONE = 0.5
_PER_MM_OF_FLUID = 0.05
_PER_MM_OF_FAT = 0.5


def find_edge(
    image: Volume, brain: Volume, levels: Levels, lesion: Volume | None, rough: bool = False
) -> Volume:
    """The signed distance in mm to the edge, on the grid of the template's warped mask ``brain``."""
    field = brain.with_data(0.5 - gaussian(brain.data, 1.5 / brain.spacing))
    for reach, expected in _PASSES[: 1 if rough else None]:
        view = View.along(image, field, levels, -reach, reach, lesion)
        costs = _costs(view, levels) + 0.5 * (view.heights / expected) ** 2
        found = view.surface.best_heights(costs, view.heights, _STIFFNESS, sweeps=10)
        around = view.surface.smooth(found, sweeps=12)
        field = view.moved(np.clip(found, around - _LARGEST_BUMP_MM, around + _LARGEST_BUMP_MM), blur=1.4)
    return field


def _costs(view: View, levels: Levels) -> Array:
    values = view.values / _local_gain(view) if levels.dark_csf else view.values
    return by_rows(lambda rows: _profile_costs(values[rows], view.heights, levels), values.shape)


def _profile_costs(values: Array, heights: Array, levels: Levels) -> Array:
    """The edge is the first fall: what lies inside it has no dark gap, no bone and no fat."""
    gm, wm, csf = levels.tissues
    seen = np.isfinite(values)
    dark, lit = (csf, min(gm, wm)) if levels.dark_csf else (0.3 * wm, gm)
    if not seen.all():
        # The last value seen goes on beyond the field of view, which therefore makes no edge.
        last = np.maximum.accumulate(seen * np.arange(seen.shape[1]), axis=1)
        values = np.nan_to_num(np.take_along_axis(values, last, axis=1), nan=lit)
    tissue = np.clip((values - dark) / (lit - dark), -0.3, 1)
    if levels.dark_csf:
        falling = rising = tissue
        fat = ramp(values / max(gm, wm), 1.15, 1.65)
    else:
        falling = tissue + 0.5 * np.clip(values - gm, 0, max(csf - gm, 0))
        rising = np.minimum(values, wm) / (wm - dark)
        fat = np.zeros_like(values)

    matter = _PER_MM_OF_BONE * ramp(tissue, 0, -0.3) + _PER_MM_OF_FLUID * (1 - 2 * ramp(tissue, 0, 1))
    crossed = _PER_RISE * np.maximum(np.diff(rising, axis=1, prepend=rising[:, :1]), 0) + STEP_MM * matter
    # Deep down, a dark gap is more likely a sulcus.
    crossed *= np.maximum(ramp(heights, -7, -2), 0.1)
    return passed((crossed + STEP_MM * _PER_MM_OF_FAT * fat) * seen) - _fall(falling)


def _fall(values: Array) -> Array:
    """The mean just inside each height less the mean just outside it."""
    n, count = _EDGE_STEPS, values.shape[1]
    padded = np.pad(values, ((0, 0), (n, n)), "edge")
    fall = np.zeros_like(values)
    for step in range(1, n + 1):
        fall += padded[:, n - step : n - step + count] - padded[:, n + step : n + step + count]
    return fall / n


def _local_gain(view: View) -> Array:
    """The shading is least sure at the brain's rim, so each patch is scaled by its own brightest tissue."""
    brightest = view.values[:, (view.heights >= -6) & (view.heights <= 0)].max(axis=1)
    seen = brightest > 0
    gain = np.where(seen, brightest / np.median(brightest[seen]), 1) if seen.any() else np.ones(len(seen))
    return view.surface.smooth(np.clip(gain, 0.5, 1.2), sweeps=20)[:, None]
