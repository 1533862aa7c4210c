"""Move a template's brain mask onto the brain that the image shows."""

import numpy as np

from ..filters import gaussian
from ..registration import resample
from ..tissues import CSF, WM
from ..volume import Array, Volume
from ._levels import Levels, measure_levels
from ._sampling import profiles, to_world
from ._surface import Surface

__all__ = ["refine_mask"]

_STEP_MM = 0.5
P = dict(s1=6.0, s2=3.0, rise=2.0, bone=0.5, csf=0.05, bright=1.0, stiff=0.06, edge=1.0, m0=1.0, m1=3.5, gain=0.3, rise2=3.0, stiff2=0.08, mid=0.45, sm=3.0)
DEBUG = {}


def refine_mask(image: Volume, priors: Volume, brain: Volume, lesion: Volume | None = None) -> Volume:
    field = refine_field(image, priors, brain, lesion)
    return image.with_data(resample(field.with_data(-field.data), image.grid).data > 0)


def refine_field(image: Volume, priors: Volume, brain: Volume, lesion: Volume | None = None) -> Volume:
    smooth = image.with_data(gaussian(image.data, 0.5 / image.spacing))
    size = float(brain.spacing[0])
    field = 0.5 - gaussian(brain.data, 1.5 / size)
    levels = measure_levels(smooth, priors, lesion)
    DEBUG["levels"] = levels
    dark_csf = levels.tissues[CSF] < 0.8

    def look(field: Array, low: float, high: float) -> tuple[Surface, Array, Array]:
        surface = Surface.from_field(field)
        heights = np.arange(low, high + _STEP_MM / 2, _STEP_MM, dtype=np.float32)
        points = to_world(brain.affine, surface.points)
        normals = surface.normals @ brain.affine[:3, :3].T / size
        values = profiles(smooth, points, normals, heights)
        return surface, heights, values / levels.grey_level(points - 4 * normals)[:, None]

    for reach, sigma in ((10, P["s1"]), (6, P["s2"])):
        surface, heights, values = look(field, -reach, reach)
        costs = _edge_costs(values, heights, levels) + 0.5 * (heights / sigma) ** 2
        found = surface.best_heights(costs, heights, P["stiff"], 10)
        field = gaussian(surface.moved(found / size, reach // 2 + 2), 0.7)
    DEBUG["pial"] = brain.with_data(field * size)
    surface, heights, values = look(field, -2, 6)
    if dark_csf:
        found = surface.best_heights(_margin_costs(values, heights, levels), heights, P["stiff2"], 8)
    else:
        found = np.full(len(values), 0.5)
    return brain.with_data(gaussian(surface.moved(found / size, 5), 0.45) * size)


def _before(values: Array) -> Array:
    """The sum of a profile up to each height."""
    return np.cumsum(values, axis=1) - values / 2


def _rises(values: Array) -> Array:
    return np.maximum(np.diff(values, axis=1, prepend=values[:, :1]), 0)


def _edge_costs(values: Array, heights: Array, levels: Levels) -> Array:
    gm, wm, csf = levels.tissues
    dark, lit = (csf, min(gm, wm)) if csf < 0.8 else (0.3 * min(gm, wm), min(gm, wm))
    seen = np.isfinite(values)
    values = np.where(seen, values, np.float32(lit))
    tissue = np.clip((values - np.float32(dark)) / np.float32(lit - dark), -0.3, 1)
    padded = np.pad(tissue, ((0, 0), (4, 4)), "edge")
    n = len(heights)
    fall = sum(padded[:, 4 - s : 4 - s + n] - padded[:, 4 + s : 4 + s + n] for s in (1, 2, 3, 4)) / 4
    trust = np.clip((heights + 7) / 5, 0.1, 1)
    crossed = P["rise"] * _rises(tissue) * seen
    crossed += _STEP_MM * (P["bone"] * np.clip(-tissue / 0.3, 0, 1) + P["csf"] * (1 - 2 * np.clip(tissue, 0, 1)) * seen)
    crossed = crossed * trust + _STEP_MM * P["bright"] * np.clip(values / np.float32(levels.tissues.max()) - 1.15, 0, 0.5) * (csf < 0.8)
    return _before(crossed) - P["edge"] * fall


def _margin_costs(values: Array, heights: Array, levels: Levels) -> Array:
    gm, wm, csf = (float(level) for level in levels.tissues)
    values = np.nan_to_num(values, nan=csf)
    tissue = np.clip((values - csf) / (min(gm, wm) - csf), 0, 1.5)
    bone = np.clip((0.85 - values / csf) / 0.4, 0, 1)
    beyond = heights > 0
    again = tissue - np.minimum.accumulate(np.where(beyond, tissue, 2), axis=1)
    again = np.clip(again - 0.1, 0, 1)
    crossed = _STEP_MM * (P["gain"] * (2 * bone - 1) * beyond + P["rise2"] * again + P["gain"] * np.clip((heights - P["m1"] + 1), 0, 9))
    return _before(crossed) + 0.5 * np.maximum(P["m0"] - heights, 0) ** 2
