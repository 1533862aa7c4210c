"""The cavity of the skull, down to the foramen magnum: the atlas's, moved to the skull in the image."""

from dataclasses import dataclass, replace

import numpy as np

from .._filters import gaussian, ramp
from .._morphology import fill_holes
from ..registration import resample
from ..stripping._sampling import profiles, values_at
from ..stripping._surface import Surface
from ..tissues import CSF, GM, WM
from ..volume import Array, Grid, Volume, to_world
from ._atlas import HeadAtlas
from ._classes import BONE
from ._inner_table import STEP_MM, table_costs

_VOXEL_MM = 3.0
_MARGIN_MM = 15.0
_FORAMEN_MAGNUM_MM = -70.0  # its height in the template
_REACHES_MM = (9.0, 4.0)
_CONTEXT = 6  # steps of a profile beyond the reach
_DARK_FLUID = 0.35  # a quantile
_ASIDE_MM = 1.0
_COST_PER_SQUARED_MM = 0.002
_STIFFNESS, _SWEEPS = 0.02, 8
# The costs favour the dark side of an edge, by about this much.
_OVERSHOOT_MM = 0.19


@dataclass(frozen=True, eq=False)
class Cavity:
    shares: Volume
    """The share of each voxel that is inside, on a coarse grid in the scan's space."""
    unseen: float
    """The share of the cavity that lies outside the field of view, or in its padding."""

    @property
    def volume_ml(self) -> float:
        return float(self.shares.data.sum(dtype=np.float64)) * self.shares.grid.voxel_ml


def find_cavity(image: Volume, fractions: Volume, atlas: HeadAtlas) -> Cavity:
    """From a head of any contrast without its bias field, and the stack of its GM, WM and CSF."""
    expected = atlas.classes.with_data(atlas.classes.data[:BONE].sum(axis=0, dtype=np.float32) / 255)
    grid = _grid_around(expected, atlas)
    inside = resample(expected, grid, atlas.transform).data
    inside[fill_holes(inside > 0.5) & (inside <= 0.5)] = 1
    field = Volume(0.5 - gaussian(inside, 1.0), grid.affine)

    grey, fluid = (_level(image, fractions.data[tissue]) for tissue in (GM, CSF))
    if fluid < grey:  # Dura and vessels count as CSF, and are brighter.
        fluid = _level(image, fractions.data[CSF], _DARK_FLUID)
    box = tuple(slice(None, None, max(1, int(2.2 / size))) for size in image.spacing)
    brain = Volume(fractions.data[GM][box] + fractions.data[WM][box], fractions.grid.crop(box).affine)
    for reach in _REACHES_MM:
        field = _moved_to_skull(field, reach, image, brain, grey, fluid)
    above = _above_foramen_magnum(grid, atlas)
    shares = field.with_data(ramp(field.data, 0.5, -0.5) * above)

    # A warp and a surface both stop at blank padding, so only the affine can tell what is missing there.
    unwarped = resample(expected, grid, replace(atlas.transform, field=None)).data * above
    found, core = (
        values_at(image, to_world(grid.affine, np.argwhere(part)))
        for part in (shares.data > 0.5, unwarped > 0.95)
    )
    return Cavity(shares, float(np.isnan(found).mean() + (core == 0).mean()))


def _grid_around(expected: Volume, atlas: HeadAtlas) -> Grid:
    to_scan = np.linalg.inv(atlas.transform.affine) @ expected.affine
    points = to_world(to_scan, 3 * np.argwhere(expected.data[::3, ::3, ::3] > 0.5))
    low, high = points.min(axis=0) - _MARGIN_MM, points.max(axis=0) + _MARGIN_MM
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = low
    return Grid(tuple(np.ceil((high - low) / _VOXEL_MM).astype(int).tolist()), affine)


def _above_foramen_magnum(grid: Grid, atlas: HeadAtlas) -> Array:
    upward = (atlas.transform.affine @ grid.affine)[2]
    heights = sum(map(np.multiply, upward[:3], np.indices(grid.shape, sparse=True))) + upward[3]
    return ramp(heights - _FORAMEN_MAGNUM_MM, -_VOXEL_MM / 2, _VOXEL_MM / 2).astype(np.float32)


def _level(image: Volume, shares: Array, quantile: float = 0.5) -> float:
    """The intensity of a tissue's purest voxels."""
    values, shares = image.data[::3, ::3], shares[::3, ::3]
    return float(np.quantile(values[shares >= 0.9 * shares.max()], quantile))


def _moved_to_skull(
    field: Volume, reach: float, image: Volume, brain: Volume, grey: float, fluid: float
) -> Volume:
    """Move the zero level of ``field`` by up to ``reach`` mm. The result is its distance, in voxels."""
    surface = Surface.from_field(field.data)
    points, normals = to_world(field.affine, surface.points), surface.normals
    count = round(reach / STEP_MM) + _CONTEXT
    heights = STEP_MM * np.arange(-count, count + 1, dtype=np.float32)

    # Three parallel lines average the noise and leave the skull's layers sharp.
    across = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    across *= _ASIDE_MM / np.linalg.norm(across, axis=1, keepdims=True)
    along = np.sqrt(0.75) * np.cross(normals, across)
    asides = across, along - across / 2, -along - across / 2
    lines = [profiles(image, points + aside, normals, heights) for aside in asides]
    tissue = np.nan_to_num(profiles(brain, points, normals, heights[::2] + STEP_MM / 2))
    tissue = np.repeat(tissue, 2, axis=1)[:, : len(heights)]
    scale = grey or 1.0
    costs = table_costs(np.mean(lines, axis=0) / np.float32(scale), tissue, fluid / scale)

    heights, costs = heights[_CONTEXT:-_CONTEXT], costs[:, _CONTEXT:-_CONTEXT]
    moves = surface.best_heights(costs + _COST_PER_SQUARED_MM * heights**2, heights, _STIFFNESS, _SWEEPS)
    moves = surface.smooth(moves, 2) - _OVERSHOOT_MM
    return field.with_data(gaussian(surface.moved(moves / _VOXEL_MM, int(reach / _VOXEL_MM) + 3), 0.5))
