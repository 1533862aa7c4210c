"""A large region that neither the atlas nor the other hemisphere explains: a tumour or an infarct."""

from dataclasses import dataclass

import numpy as np

from .._filters import gaussian, ramp
from .._morphology import largest_component
from ..anatomy._classes import PLEXUS, VENTRICLES
from ..registration import Transform, resample
from ..tissues import GM, WM
from ..volume import Array, Volume
from .survey import Survey

# Departures from the predicted image are in robust standard deviations of a voxel's.
_LARGEST_DEPARTURE = 2.5  # so that many voxels a little off outweigh a few sulci
_SMOOTHING_MM = 5.0
_LEAST_EXCESS = 0.55
_LEAST_PROMINENCE = 3.0  # times the upper quartile of the differences between the hemispheres
_CAUTION = 1.4  # for a method that has neither refined the warp nor looked for WM lesions
_LEAST_CORE_ML = 6.0
_MIDLINE_HANDICAP = 0.7
_MIDLINE_MM = 8.0
_FEWEST_VOXELS = 1000


@dataclass(frozen=True, eq=False)
class Mass:
    region: Volume
    """Boolean, on the survey's grid."""
    side: str
    """``left``, ``right`` or ``middle``."""
    brighter: bool
    channel: int

    @property
    def volume_ml(self) -> float:
        return np.count_nonzero(self.region.data) * self.region.grid.voxel_ml


def find_mass(survey: Survey) -> Mass | None:
    """The largest such region in any channel."""
    found = [mass for channel in range(len(survey.images)) for mass in _masses(survey, channel)]
    return max(found, key=lambda mass: mass.volume_ml, default=None)


def _masses(survey: Survey, channel: int) -> list[Mass]:
    image, grid = survey.images[channel], survey.grid
    seen = np.isfinite(image)
    # Ventricles and sulci may be of any width.
    brain, inner = survey.tissues[GM] + survey.tissues[WM], survey.classes[[VENTRICLES, PLEXUS]].sum(axis=0)
    shore = gaussian(inner + ~survey.mask, 4 / grid.spacing)
    weights = seen * ramp(brain, 0.5, 0.8) * (1 - ramp(shore, 0.02, 0.1) * ramp(survey.fluid, -0.2, 0.5))
    if np.count_nonzero(weights > 0.5) < _FEWEST_VOXELS:
        return []
    departure = np.zeros(grid.shape, np.float32)
    departure[seen] = _departures(image[seen], survey.classes[:, seen])
    if survey.wm_lesions is not None:
        # The model has an explanation for these, though it takes parts of a tumour for them too.
        departure *= 1 - np.float32(0.5) * survey.wm_lesions
    sigma = _SMOOTHING_MM / grid.spacing
    level = gaussian(departure * weights, sigma) / np.maximum(gaussian(weights, sigma), np.float32(0.8))

    # Ageing, small-vessel disease and what is left of the bias field are much alike on both sides.
    affine = survey.transform.affine
    mirror = Transform(grid, grid, np.linalg.solve(affine, np.diag([-1.0, 1, 1, 1]) @ affine))
    opposite = resample(Volume(level, grid.affine), grid, mirror).data
    usual = float(np.percentile(np.abs(level - opposite)[weights > 0.5], 75))
    least = max(_LEAST_EXCESS, _LEAST_PROMINENCE * usual) * (_CAUTION if survey.wm_lesions is None else 1)

    # Near the midline a mass is its own mirror image, and has to stand out further by itself.
    row, (i, j, k) = (affine @ grid.affine)[0], np.indices(grid.shape, sparse=True)
    across = (row[0] * i + row[1] * j + row[2] * k + row[3]).astype(np.float32)
    most = _MIDLINE_HANDICAP + _LARGEST_DEPARTURE * ramp(np.abs(across), 2 * _MIDLINE_MM, 4 * _MIDLINE_MM)

    masses = []
    for sign in 1, -1:
        excess = sign * level - np.clip(sign * opposite, 0, most)
        core = largest_component(seen & (excess > least))
        if np.count_nonzero(core) * grid.voxel_ml < _LEAST_CORE_ML:
            continue
        # A smoothed edge lies at half the height.
        edge = np.percentile(sign * level[core], 75) / 2
        region = Volume(
            largest_component(seen & (sign * level > edge) & (excess > min(edge / 2, least))), grid.affine
        )
        middle = across[region.data].mean()
        side = "middle" if abs(middle) < _MIDLINE_MM else "left" if middle < 0 else "right"
        masses.append(Mass(region, side, sign > 0, channel))
    return masses


def _departures(values: Array, classes: Array) -> Array:
    """How far each voxel is from the image that the atlas predicts, given an intensity for each class."""
    terms = np.vstack([classes, np.ones_like(values)])
    values = values / np.abs(values).mean()
    some, targets = terms[:, ::5].astype(np.float64), values[::5]
    weights = np.ones(len(targets))
    for _ in range(3):
        weighted = some * weights
        means = np.linalg.lstsq(weighted @ some.T, weighted @ targets, rcond=None)[0]
        residuals = targets - means @ some
        spread = max(1.4826 * float(np.median(np.abs(residuals))), 1e-6)
        weights = 1 / (1 + np.square(residuals / (1.5 * spread)))
    predicted = np.einsum("c,cv->v", means.astype(np.float32), terms)
    return np.clip((values - predicted) / spread, -_LARGEST_DEPARTURE, _LARGEST_DEPARTURE)
