"""What an image shows along the normals of a surface."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._filters import gaussian
from .._threads import run_chunks
from ..volume import Array, Volume, to_world
from ._levels import Levels
from ._sampling import profiles
from ._surface import Surface

STEP_MM = 0.5
_CORTEX_MM = 4.0


@dataclass(frozen=True)
class View:
    """``values`` is (point, height), with GM at 1 and NaN where nothing is known. Heights are in mm."""

    field: Volume
    surface: Surface
    points: Array
    heights: Array
    values: Array

    @classmethod
    def along(
        cls,
        image: Volume,
        field: Volume,
        levels: Levels,
        low: float,
        high: float,
        lesion: Volume | None = None,
    ) -> "View":
        """Look from ``low`` to ``high`` mm outside the zero level of ``field``, whose voxels are cubes."""
        surface = Surface.from_field(field.data)
        heights = np.arange(low, high + STEP_MM / 2, STEP_MM, dtype=np.float32)
        points = to_world(field.affine, surface.points)
        normals = surface.normals @ field.affine[:3, :3].T / field.spacing[0]
        values = profiles(image, points, normals, heights)
        values /= levels.grey_level(points - _CORTEX_MM * normals)[:, None]
        if lesion is not None:
            values[(profiles(lesion, points, normals, heights) > 0.5).any(axis=1)] = np.nan
        return cls(field, surface, points, heights, values)

    def moved(self, heights: Array, blur: float) -> Volume:
        """The signed distance in mm to the surface at these heights, smoothed by ``blur`` mm."""
        size = float(self.field.spacing[0])
        reach = int(np.abs(self.heights).max() / size) + 2
        return self.field.with_data(size * gaussian(self.surface.moved(heights / size, reach), blur / size))


def by_rows(costs: Callable[[slice], Array], shape: tuple[int, ...]) -> Array:
    """A (point, height) array whose rows do not depend on each other, made in pieces that fit the cache."""
    return np.concatenate(run_chunks(costs, shape[0], width=2 * shape[1]))


def passed(costs: Array) -> Array:
    """The sum of each row up to each height."""
    return np.cumsum(costs, axis=1) - costs / 2
