"""The prior of each kind of voxel, from the atlas's layout and the geometry of the tissues."""

import numpy as np

from .._filters import ramp
from .._threads import run_chunks
from ..volume import Array
from ._geometry import Geometry
from ._layout import Layout

_WEAK_FLOOR, _FLOOR = 0.03, 0.005  # an atlas is never sure: anatomy varies, and registration errs
_DETACHED = 0.3  # the prior of foreign matter where geometry rules the brain out
_LONE_LESION, _NEAR_LESION = 0.15, 12.0  # the prior of a lesion, and its growth with the load nearby
_LEAST_LESION, _LEAST_GROWTH, _LEAST_FOREIGN = 0.03, 0.1, 1e-3  # what is left of each with no trust
_WALL_LOAD = 0.005  # of lesion nearby, before any is believed on the wall itself
_TIGHT_FOREIGN = 0.1
_WET = 3.0  # CSF/WM needs CSF beside it, or it would explain any GM that the atlas does not expect
_AT_SURFACE = 0.5  # share of outer CSF and background around a voxel that rules a lesion out


def log_priors(layout: Layout, geometry: Geometry, trust: float, gamma: float) -> Array:
    """A stack for CSF, CSF/GM, GM, GM/WM, WM, CSF/WM, foreign matter and lesions.

    At a ``trust`` of 0 the atlas only chooses between classes that look alike; at 1 it may rule some out.
    """
    shape = layout.inside.shape
    out = np.empty((8, *shape), np.float32)
    k = float(trust)
    floor = _FLOOR * k + _WEAK_FLOOR * (1 - k)

    # A scan that was stripped along the cortex holds little that is not brain.
    loose = _TIGHT_FOREIGN + (1 - _TIGHT_FOREIGN) * geometry.meninges

    def fill(planes: slice) -> None:
        def found(values: Array | float) -> Array:
            return np.broadcast_to(np.asarray(values, np.float32), shape)[planes]

        def mixed(first: Array, second: Array) -> Array:
            return k * np.sqrt(first * second) + (1 - k) / 2 * (first + second)

        grey, white, fluid = layout.tissues[:, planes]
        attached, cortical = found(geometry.attached), found(geometry.cortical)
        inside = layout.inside[planes] * attached * k + (1.01 - k)
        grey, white = (grey + floor) * inside * (1 - k + k * cortical), (white + floor) * inside
        wet = fluid + found(geometry.fluid) + floor
        # A lesion may reach the ventricle's wall, but a bright wall alone is none.
        lone = _LONE_LESION * (k + _LEAST_LESION) * (1 - layout.lining[planes])
        around = np.maximum(found(geometry.lesions) - _WALL_LOAD * layout.lining[planes], 0)
        lesion = (lone + _NEAR_LESION * (k + _LEAST_GROWTH) * around) * layout.deep_white[planes]
        part = out[:, planes]
        part[0], part[2], part[4] = fluid + _WEAK_FLOOR, grey, white
        part[1], part[3] = mixed(wet, grey), mixed(grey, white)
        part[5] = np.sqrt(wet * white) * np.minimum(k + _WET * wet, 1) * layout.bare[planes]
        part[6] = (layout.foreign[planes] + _DETACHED * (1 - attached * cortical)) * (
            k * k * loose + _LEAST_FOREIGN
        )
        part[7] = lesion * ramp(found(geometry.sulcal), _AT_SURFACE, 0.01) + 1e-12
        np.log(part, out=part)
        part *= gamma

    run_chunks(fill, shape[0], width=4 * shape[1] * shape[2])
    return out
