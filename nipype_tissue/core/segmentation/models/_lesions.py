"""How likely a voxel is to be a white-matter lesion. The network says where, and the intensity how far."""

import math

import numpy as np

from ...head.classes import Matter, Part
from ...head.prior import HeadPrior
from ...numerics.filters import gaussian
from ...numerics.separable import mean_on
from ...tissues import GM, WM
from ...volume import Array
from ..lattice import Lattice

_USUAL_ML = 0.3  # what the usual intensity of a lesion weighs against that of this scan's
_LINING_MM = 2.5
_FAINTEST = 0.02  # of the network's share; below it, no intensity makes a lesion
_NEVER = -30
_SLIGHT_ML, _HEAVIEST_ML = 3.0, 40.0

# A logistic regression of the raters' lesions; docs/benchmarks.md says on which scans.
_NETWORK, _FLUID, _GREY, _CONSTANT = 1.87, -1.86, -1.07, -30.17
_OWN, _USUAL = 7.08, 2.43
_LOAD, _LINING = 3.66, -2.15


class LesionOdds:
    """Its intensities are offsets from the local mean of WM.

    A faint spot is likelier to be a lesion in a head that has many. In a head that has few, one at the
    ventricles is likely to be their normal lining.
    """

    def __init__(self, prior: HeadPrior) -> None:
        cells = prior.parts
        fluid = prior.share(cells.grid, Matter.CSF, Matter.MEMBRANE)
        ventricles = fluid * prior.part_share(cells.grid, Part.LATERAL_VENTRICLES)
        self._ventricles = cells.with_data(gaussian(ventricles, _LINING_MM / cells.spacing))
        self._load_ml = 0.0
        #: That of this scan's lesions in each channel, once it is fitted.
        self.offset = self._usual = np.zeros(0)

    def ventricles_near(self, lattice: Lattice) -> Array:
        """Their share of each site's surroundings."""
        return lattice.from_box(mean_on(self._ventricles, lattice.grid.crop(lattice.box)))

    def fit(self, offsets: Array, shares: Array, means: Array, site_ml: float) -> None:
        """From (channel, site) offsets, and the network's share of lesion at each site."""
        votes, weight, self._usual = np.square(shares), _USUAL_ML / site_ml, _usual_offset(means)
        self.offset = (offsets @ votes + weight * self._usual) / (votes.sum() + weight)
        self._load_ml = min(float(votes.sum()) * site_ml, _HEAVIEST_ML)

    def log_odds(self, values: Array, white: Array, widths: Array, prior: Array, lining: Array) -> Array:
        """Against each site's likeliest other class. ``white`` is the (channel, site) local mean of WM."""
        odds, sites = (
            np.full(len(lining), _NEVER, np.float32),
            np.flatnonzero(prior[Matter.LESION] > _FAINTEST),
        )
        offsets = values[:, sites] - white[:, sites]

        def towards(goal: Array, most: float) -> Array:
            """How far the intensity has gone from that of WM towards a lesion's."""
            steps = (goal / widths**2).astype(np.float32)
            return (steps @ np.nan_to_num(offsets) / ((steps * goal) @ np.isfinite(offsets) + 1e-3)).clip(
                -1, most
            )

        grey, _, fluid, lesion, mass = prior[:, sites]
        found = _NETWORK * np.log((lesion + 0.002) / (1.002 - lesion))
        found += _FLUID * np.log(fluid + 0.02) + _GREY * np.log(grey + 0.02)
        found += _OWN * towards(self.offset, 1.5) + _USUAL * towards(self._usual, 2.5)
        found += _LINING / (1 + self._load_ml / _SLIGHT_ML) * np.log(lining[sites] + 0.02)
        found += _LOAD * math.log1p(self._load_ml) + _CONSTANT
        # On T2w, CSF has gone all the way.
        found = np.minimum(found, 1.5 * np.log((lesion + 1e-3) / (fluid + 1e-4)))
        odds[sites] = np.where(mass > 0, _NEVER, found)
        return odds


def _usual_offset(means: Array) -> Array:
    """As dark as GM on T1w, and on the other contrasts well past it."""
    gap = means[GM] - means[WM]
    return np.where(gap > 0, gap + 0.2 * np.abs(means[GM]), gap)
