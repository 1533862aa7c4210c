"""Where the skull begins on a line that leaves the brain.

Compact bone is the darkest matter there on every contrast, so the inner table begins where the signal first
falls to its level. Intensities are on the scale where GM is 1.
"""

import numpy as np

from .._filters import ramp
from ..volume import Array

STEP_MM = 0.5
_EDGE_STEPS, _TABLE_STEPS = 3, 5
_BRIGHTEST_TABLE = 0.6  # a thin one shares its voxels with marrow and dura
_LEAST_CONTRAST = 0.08
_ANY_EDGE = 0.1
_EDGE_GAIN, _BRAIN_COST_PER_MM = 4.0, 0.3


def table_costs(values: Array, brain: Array, fluid: float) -> Array:
    """The cost of the skull's beginning at each (line, step).

    ``values`` run outwards, with NaN beyond the field of view. ``brain`` is the share of GM and WM at each,
    and ``fluid`` the intensity of CSF.
    """
    seen = np.isfinite(values)
    if not (whole := seen.all(axis=1)).any():
        return np.zeros(values.shape, np.float32)
    last_seen = np.maximum.accumulate(seen * np.arange(values.shape[1]), axis=1)
    values = np.nan_to_num(np.take_along_axis(values, last_seen, axis=1))
    bone = float(np.percentile(values[whole].min(axis=1), 25))
    not_bone = max(min(fluid, _BRIGHTEST_TABLE), bone + _LEAST_CONTRAST)

    brain_left = STEP_MM * np.cumsum(brain[:, ::-1], axis=1)[:, ::-1]
    foreign = _foreign(values, ramp(brain_left, 2, 0.5), bone, not_bone, fluid) * seen
    # Counted late, so that it chooses among the edges and does not move them.
    enclosed = _shifted(STEP_MM * np.cumsum(foreign, axis=1), -_EDGE_STEPS)
    costs = np.minimum(enclosed, 3) + _BRAIN_COST_PER_MM * np.minimum(brain_left, 6)
    falls = _falls_to_bone(np.minimum(values, max(1, fluid)), bone, not_bone)
    return (costs - _EDGE_GAIN * falls) * seen[:, :1]


def _falls_to_bone(values: Array, bone: float, not_bone: float) -> Array:
    """From 0 to 1. The fall is relative, so that dim dura on bone outweighs bright cortex on CSF."""
    before, after = _shifted(values, -_EDGE_STEPS), _shifted(values, _EDGE_STEPS)
    fall = np.maximum(before - after, 0) / (np.maximum(before - bone, 0) + 0.25)
    trough = np.minimum.reduce([_shifted(values, steps) for steps in range(1, _TABLE_STEPS + 1)])
    return fall * (_ANY_EDGE + (1 - _ANY_EDGE) * ramp(trough, not_bone, bone))


def _foreign(values: Array, past_brain: Array, bone: float, not_bone: float, fluid: float) -> Array:
    """What a cavity does not hold: matter far darker than CSF, fat, and marrow behind a dark layer."""
    dark = ramp(values, max((not_bone + bone) / 2, 0.65 * fluid), max(bone, 0.4 * fluid))
    fat = ramp(values / max(1, fluid), 1.1, 1.5)
    capped = np.minimum(values, 1)
    darkest = np.minimum.accumulate(np.where(past_brain > 0.5, capped, 1), axis=1)
    return (dark + fat) * past_brain + ramp(capped - darkest, 0.35, 0.7)


def _shifted(values: Array, steps: int) -> Array:
    """The value ``steps`` further out; the ends are repeated."""
    return values[:, np.clip(np.arange(values.shape[1]) + steps, 0, values.shape[1] - 1)]
