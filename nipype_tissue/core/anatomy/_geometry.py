"""What the shapes of the tissues found so far say about each place. They hold on any contrast."""

from dataclasses import dataclass

import numpy as np

from .._filters import gaussian, ramp
from .._morphology import dilate, erode, largest_component
from .._threads import side_by_side
from ..tissues import CSF, GM, WM
from ..volume import Array
from ._classes import CORTEX
from ._layout import Layout

_BRIDGE_MM = 2.3  # what hangs on the brain by less than twice this is no part of it
_REGROWTH_MM = 4.1
_TIGHT, _LOOSE = 0.35, 0.15  # the brain's share of a stripped scan's outermost voxels
_NO_WHITE, _WHITE = 0.003, 0.06  # WM's share of the 2 mm around a voxel of cortex


@dataclass(frozen=True, eq=False)
class Geometry:
    """Maps on the layout's grid. The defaults say nothing."""

    attached: Array | float = 1.0
    """0 for what looks like brain but is not joined to it: sinuses, dura, marrow."""
    cortical: Array | float = 1.0
    """0 where the atlas has cortex, but WM is further away than a cortex is thick."""
    fluid: Array | float = 0.03
    """How much CSF is next to a voxel. A voxel can be partly CSF only beside some."""
    sulcal: Array | float = 0.0
    """How near the brain's outer surface is, under which lies cortex and no lesion."""
    lesions: Array | float = 0.0
    """How much lesion there is around a voxel, the ventricles' walls aside."""
    meninges: float = 1.0
    """1 if the scan shows the meninges; 0 if it was stripped along the cortex."""

    @classmethod
    def measure(
        cls, maps: Array, mask: Array, layout: Layout, spacing: Array, whole_head: bool
    ) -> "Geometry":
        """``maps`` holds GM, WM and CSF, the CSF that is nearly pure, and the WM that is lesion."""
        fractions, fluid, lesions = maps[:3], maps[3], maps[4]
        brain = fractions[GM] + fractions[WM]
        edge = mask & ~_erode(mask, 1.01 * spacing.min(), spacing)
        meninges = 1.0 if whole_head else float(ramp(brain[edge].mean(), _TIGHT, _LOOSE))
        outer = (fractions[CSF] * (1 - layout.deep_white) + ~mask) * (1 - layout.ventricular)

        def attached() -> Array:
            solid = (gaussian(brain, 0.8 / spacing) > 0.6) | (layout.ventricular > 0.5)
            core = _erode(solid, _BRIDGE_MM, spacing)
            kept = dilate(largest_component(core), _REGROWTH_MM, spacing) if core.any() else mask
            return ramp(gaussian(kept, 1 / spacing), 0.1, 0.7)

        def surroundings() -> list[Array]:
            maps = (fractions[WM], 2.0), (fluid, 1.6), (outer, 2.0), (lesions * (1 - layout.lining), 4.0)
            return [gaussian(data, mm / spacing) for data, mm in maps]

        joined, around = side_by_side(attached, surroundings)
        remote = ramp(around[0], _WHITE, _NO_WHITE) * layout.shares[CORTEX]
        return cls(
            joined, 1 - np.float32(0.97 * meninges) * remote, around[1], around[2], around[3], meninges
        )


def _erode(mask: Array, radius: float, spacing: Array) -> Array:
    return erode(np.pad(mask, 1), radius, spacing)[1:-1, 1:-1, 1:-1]
