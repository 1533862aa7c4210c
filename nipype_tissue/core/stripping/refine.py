"""Move a template's brain mask onto the brain that the image shows."""

from dataclasses import dataclass

import numpy as np

from ..filters import gaussian
from ..registration import resample
from ..volume import Array, Volume
from ._levels import Levels, measure_levels
from ._sampling import profiles, to_world, values_at
from ._surface import Surface

__all__ = ["refine_mask"]

_STEP_MM = 0.5
P = dict(s1=6.0, s2=3.0, rise=2.0, bone=0.5, csf=0.05, bright=1.0, stiff=0.06, edge=1.0, m0=0.3, mv=0.7, m1=4, k=1.5, cis=0.5, c0=3, gain=0.3, rise2=3.0, stiff2=0.08, b0=0.85, bw=0.4, close=3, tol=0.1, far=0.1,t2=0.5, mw=1)
DEBUG = {}


def refine_mask(image: Volume, priors: Volume, brain: Volume, csf_depth: Volume, *, lesion: Volume | None = None) -> Volume:
    smooth = image.with_data(gaussian(image.data, 0.5 / image.spacing))
    levels = measure_levels(smooth, priors, lesion)
    DEBUG["levels"] = levels
    field = find_edge(smooth, brain, levels, lesion)
    field = _snap(smooth, field, levels, lesion, 6, P["s2"])
    DEBUG["pial"] = field
    field = _add_margin(smooth, field, csf_depth, levels)
    return image.with_data(resample(field.with_data(-field.data), image.grid).data > 0)


def find_edge(image: Volume, brain: Volume, levels: Levels, lesion: Volume | None) -> Volume:
    field = brain.with_data(0.5 - gaussian(brain.data, 1.5 / brain.spacing))
    return _snap(image, field, levels, lesion, 10, P["s1"])


@dataclass(frozen=True)
class _View:
    """What an image shows along the normals of a surface, with GM at 1."""

    surface: Surface
    heights: Array
    values: Array
    voxel_depth: Array

    @classmethod
    def along(cls, image: Volume, field: Volume, levels: Levels, low: float, high: float, lesion: Volume | None = None) -> "_View":
        surface = Surface.from_field(field.data)
        heights = np.arange(low, high + _STEP_MM / 2, _STEP_MM, dtype=np.float32)
        points = to_world(field.affine, surface.points)
        normals = surface.normals @ field.affine[:3, :3].T / field.spacing[0]
        values = profiles(image, points, normals, heights) / levels.grey_level(points - 4 * normals)[:, None]
        if lesion is not None:
            values[(profiles(lesion, points, normals, heights) > 0.5).any(axis=1)] = np.nan
        return cls(surface, heights, values, np.linalg.norm(normals @ image.affine[:3, :3], axis=1))


def _snap(image: Volume, field: Volume, levels: Levels, lesion: Volume | None, reach: int, sigma: float) -> Volume:
    size = float(field.spacing[0])
    view = _View.along(image, field, levels, -reach, reach, lesion)
    costs = _edge_costs(view.values, view.heights, levels) + 0.5 * (view.heights / sigma) ** 2
    found = view.surface.best_heights(costs, view.heights, P["stiff"], 10)
    return field.with_data(size * gaussian(view.surface.moved(found / size, int(reach / size) + 2), 0.7))


def _add_margin(image: Volume, field: Volume, csf_depth: Volume, levels: Levels) -> Volume:
    size = float(field.spacing[0])
    # Smoothing that only adds bridges the mouths of sulci and cisterns.
    data = field.data
    for _ in range(int(P["close"])):
        data = np.minimum(data, gaussian(data, 3 / size))
    view = _View.along(image, field.with_data(data), levels, -3, 14)
    least = P["m0"] + P["mv"] * np.minimum(view.voxel_depth, 2.5)
    if levels.dark_csf:
        depth = np.nan_to_num(values_at(csf_depth, to_world(field.affine, view.surface.points)))[:, None]
        costs = _margin_costs(view.values, view.heights, depth, levels) + P["mw"] * np.maximum(least[:, None] - view.heights, 0) ** 2
        found = view.surface.best_heights(costs, view.heights, P["stiff2"], 8)
    else:
        return field.with_data(field.data - 0.3)
    return field.with_data(size * gaussian(view.surface.moved(found / size, 8), 0.45))


def _before(values: Array) -> Array:
    """The sum of a profile up to each height."""
    return np.cumsum(values, axis=1) - values / 2


def _rises(values: Array) -> Array:
    return np.maximum(np.diff(values, axis=1, prepend=values[:, :1]), 0)


def _edge_costs(values: Array, heights: Array, levels: Levels) -> Array:
    gm, wm, csf = (float(level) for level in levels.tissues)
    dark, lit = (csf, min(gm, wm)) if levels.dark_csf else (0.3 * wm, gm)
    seen = np.isfinite(values)
    values = np.where(seen, values, np.float32(lit))
    tissue = np.clip((values - dark) / (lit - dark), -0.3, 1)
    edge = tissue
    if not levels.dark_csf:
        edge = tissue + P["t2"] * np.clip(values - gm, 0, max(csf - gm, 0))
    padded = np.pad(edge, ((0, 0), (4, 4)), "edge")
    n = len(heights)
    fall = sum(padded[:, 4 - s : 4 - s + n] - padded[:, 4 + s : 4 + s + n] for s in (1, 2, 3, 4)) / 4
    trust = np.clip((heights + 7) / 5, 0.1, 1)
    crossed = P["rise"] * _rises(tissue if levels.dark_csf else np.minimum(values, wm) / (wm - dark)) * seen
    crossed += _STEP_MM * (P["bone"] * np.clip(-tissue / 0.3, 0, 1) + P["csf"] * (1 - 2 * np.clip(tissue, 0, 1)) * seen)
    crossed = crossed * trust + _STEP_MM * P["bright"] * np.clip(values / max(gm, wm, csf) - 1.15, 0, 0.5) * levels.dark_csf
    return _before(crossed) - P["edge"] * fall


def _margin_costs(values: Array, heights: Array, depth: Array, levels: Levels) -> Array:
    gm, wm, csf = (float(level) for level in levels.tissues)
    values = np.nan_to_num(values, nan=csf)
    tissue = np.clip((values - csf) / (min(gm, wm) - csf), 0, 1.5)
    bone = np.clip((P["b0"] - values / csf) / P["bw"], 0, 1)
    beyond = heights > 0
    again = tissue - np.minimum.accumulate(np.where(beyond, tissue, 2), axis=1)
    again = np.clip(again - P["tol"], 0, 1)
    bone = np.maximum.accumulate(bone * beyond, axis=1)
    crossed = P["gain"] * (2 * np.maximum(bone, np.minimum(tissue, 1) * (heights > 1.5)) - 1) * beyond + P["rise2"] * again + P["far"] * np.clip((heights - P["m1"] - P["k"] * depth + 3), 0, 9) - P["cis"] * np.clip(depth - P["c0"], 0, 2) * (heights < depth)
    return _before(_STEP_MM * crossed)
