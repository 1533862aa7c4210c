"""The cortical ribbon: what lies just under a sulcus or the brain's surface is GM, and what lies deep is WM.

An atlas cannot know one person's folds. The scan shows them wherever it shows CSF, even if GM and WM look
alike.
"""

from typing import Protocol

import numpy as np

from .._filters import gaussian
from .._jit import inline, kernel
from .._lanes import WIDTH, Lanes, exp, if_less, load_safely, store_first
from .._threads import run_chunks
from ..tissues import CSF, GM, WM
from ..volume import Array

_REACH_MM = 1.35  # the square root of this Gaussian falls off over the thickness of a cortex
_VOXELS = 6**-0.5  # the SD of the distance between points of two voxels, which counts in thick slices
_LOG_ODDS = 11.0  # of WM against GM, from no CSF around a voxel to nothing but CSF
_USUAL_BORDER = 0.21  # the nearness to CSF at which the two are equally likely, about 2.5 mm deep
_USUAL_SHARE = 0.6  # its weight against the scan's own border, on T2w


class Sites(Protocol):
    """Voxels as a list, which can be laid out in their bounding box."""

    spacing: Array

    def to_box(self, values: Array) -> Array: ...

    def from_box(self, image: Array) -> Array: ...


class Ribbon:
    """Is shown the sites a run at a time, and then revises the evidence of them all."""

    def __init__(self, sites: int, means: Array) -> None:
        """``means`` is (tissue, channel)."""
        self.means = means
        self._weights, self._dry, self._doubt = (np.empty(sites, np.float32) for _ in range(3))

    def observe(self, part: slice, evidence: Array, shares: Array, weights: Array) -> None:
        """Note where these sites have CSF, and where they are torn between GM and WM.

        ``weights`` is 1 where GM would be cerebral cortex and CSF would lie outside the brain.
        """
        self._weights[part] = weights
        outputs = self._dry[part], self._doubt[part]
        _observe(evidence, shares, weights, np.float32(self._wet_grey_like_white()), *outputs)

    def revise(self, sites: Sites, evidence: Array, shares: Array, trust: float, give: float) -> None:
        """``give`` is how far a unit of log odds moves the share of WM in a GM/WM voxel."""
        sigmas = np.hypot(_REACH_MM / sites.spacing, _VOXELS)
        dry = sites.from_box(gaussian(sites.to_box(self._dry), sigmas))
        nearness = np.sqrt(np.maximum(np.subtract(1, dry, out=dry), 0, out=dry), out=dry)
        border = np.float32(self._border(nearness))

        def shift(part: slice) -> None:
            odds = (border - nearness[part]) * self._weights[part] * np.float32(_LOG_ODDS * trust)
            for row in 4, 5, 7:
                evidence[row, part] += odds
            evidence[3, part] += odds / 2
            np.clip(shares[1, part] + odds * np.float32(give), 0, 1, out=shares[1, part])

        run_chunks(shift, len(nearness), width=4)

    def _border(self, nearness: Array) -> float:
        """The scan's own, on average, so that a thin cortex stays thin and only its shape is mended."""
        doubt, weights, nearness = (a[::7].astype(float) for a in (self._doubt, self._weights, nearness))
        own = (doubt * weights * nearness).sum() / ((doubt * weights).sum() + 1e-30)
        # On T2w, whole regions of cortex are as dark as WM, so that the scan's own border lies too far out.
        t2w = ((self.means[CSF] > self.means[GM]) & (self.means[GM] > self.means[WM])).all()
        return float(own + _USUAL_SHARE * (_USUAL_BORDER - own) if t2w else own)

    def _wet_grey_like_white(self) -> float:
        """On FLAIR, GM with this share of CSF looks like WM. So little is no sign of a sulcus."""
        to_white, to_fluid = self.means[[WM, CSF]] - self.means[GM]
        return float(np.clip(to_white * to_fluid / (to_fluid**2 + 1e-30), 0, 0.5).min())


@inline
def _chance(evidence: Array, row: int, at: int, best: Lanes) -> Lanes:
    return exp(load_safely(evidence, row * evidence.shape[1] + at) - best)


@kernel
def _observe(
    evidence: Array, shares: Array, weights: Array, like_white: np.float32, dry: Array, doubt: Array
) -> None:
    count = len(weights)
    for v in range(0, count, WIDTH):
        best = load_safely(evidence, v)
        for row in range(1, len(evidence)):
            score = load_safely(evidence, row * count + v)
            best = if_less(best, score, score, best)
        fluid = _chance(evidence, 0, v, best) + _chance(evidence, 6, v, best)
        white = _chance(evidence, 4, v, best) + _chance(evidence, 7, v, best)
        csf_gm, grey = _chance(evidence, 1, v, best), _chance(evidence, 2, v, best)
        gm_wm, csf_wm = _chance(evidence, 3, v, best), _chance(evidence, 5, v, best)
        scale = 1 / (fluid + white + csf_gm + grey + gm_wm + csf_wm)
        wet, whiter = (load_safely(shares, v) - like_white) / (1 - like_white), load_safely(shares, count + v)
        fluid += csf_gm * if_less(wet, 0, 0, wet) + csf_wm * load_safely(shares, 2 * count + v)
        weight = load_safely(weights, v) * scale
        store_first(dry, v, 1 - fluid * weight, count - v)
        store_first(
            doubt, v, (grey + gm_wm * (1 - whiter)) * (white + gm_wm * whiter) * scale * weight, count - v
        )
