"""A quick measure of the tissues' intensities and the shading, from priors that roughly fit."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..numerics.threads import run_chunks
from ..registration import resample
from ..tissues import CSF, GM, WM
from ..volume import Array, Volume, to_world
from .sampling import values_at

_POWERS = np.array([p for p in itertools.product(range(5), repeat=3) if sum(p) <= 4])
_ITERATIONS = 6
_PRIOR_FLOOR = 0.03
_BRIGHTER = 1.02  # by more than WM's own spread could make it


@dataclass(frozen=True)
class Levels:
    """``tissues`` holds GM, WM and CSF on the scale where no signal is 0 and GM is 1."""

    tissues: tuple[float, ...]
    shading: Volume
    """What GM would show, on a coarse grid."""
    bright_cortex: float = 0.0
    """The cortex's upper quartile over WM's median, which is under 1 on T1w. Unlike ``tissues``, it shows a
    FLAIR's bright cortex even where wide sulci darken the cortex as a whole."""

    def flatten(self, image: Volume) -> Volume:
        """The image without its shading, and with fat no brighter than the brain can be."""
        flat = image.data / resample(self.shading, image.grid, extend=True).data
        return image.with_data(np.minimum(flat, np.float32(1.1 * max(self.tissues))))

    def shown(self, stated: str | None) -> str:
        """The stated weighting, unless the intensities clearly show another."""
        return stated if stated and self.allows(stated) else self.contrast

    @property
    def dark_csf(self) -> bool:
        """Whether CSF is clearly darker than the brain, as in T1w and FLAIR."""
        gm, wm, csf = self.tissues
        return csf < (0.92 * gm if wm > 1.03 * gm else 0.8 * wm)

    @property
    def contrast(self) -> str:
        """The weighting that this order of intensities means."""
        gm, wm, csf = self.tissues
        if self.dark_csf:
            # T1 weighting brightens WM as it darkens CSF. FLAIR darkens CSF alone, though lesions can
            # lift its WM just above GM.
            return "T1w" if wm - gm > 0.1 * (gm - csf) and self.bright_cortex < _BRIGHTER else "FLAIR"
        return "T2w" if csf > 1.3 * gm else "PDw"

    def allows(self, contrast: str) -> bool:
        """Whether a scan of that weighting could have these intensities. The ranges overlap."""
        gm, wm, csf = self.tissues
        ranges = {
            "T1w": wm > gm + max(0.1 * gm - 0.2 * csf, -0.02 * gm) and csf < 0.95 * gm,
            "FLAIR": (wm - gm < 0.15 * (gm - csf) or self.bright_cortex > 1) and csf < 0.9 * wm,
            "T2w": wm < 1.02 * gm and csf > 1.12 * gm,
            "PDw": wm < 1.02 * gm and 0.7 * gm < csf < 1.5 * gm,
        }
        return ranges[contrast]


def measure_levels(image: Volume, priors: Volume, ignore: Volume | None = None) -> Levels:
    """Fit three classes and a quartic log shading to samples about 4 mm apart."""
    coarse = priors.crop(tuple(slice(None, None, max(1, round(4 / size))) for size in priors.spacing))
    voxels = np.argwhere(coarse.data.sum(axis=0) > 0.9)
    points = to_world(coarse.affine, voxels)
    values = values_at(image, points).astype(np.float64)
    usable = np.isfinite(values)
    if ignore is not None:
        usable &= ~(values_at(ignore, points) > 0.1)
    if usable.sum() < 10 * len(_POWERS) or np.median(values[usable]) <= 0:
        return Levels((1.0, 1.0, 1.0), coarse.with_data(np.ones(coarse.grid.shape, np.float32)))
    points, values, prior = points[usable], values[usable], coarse.data[(slice(None), *voxels[usable].T)]
    scale = np.median(values)
    values = np.clip(values / scale, 0.02, 8)
    centre = points.mean(axis=0)
    basis = _basis(points - centre)
    ridge = 1e-4 * np.diag(_POWERS.sum(axis=1) ** 2)

    share = prior**3 + 1e-6
    shading = np.zeros(len(_POWERS))
    for iteration in range(_ITERATIONS):
        logs = basis @ shading
        corrected = values / np.exp(logs)
        means = np.array([_centre(corrected, weights) for weights in share])
        misfit = corrected - means[:, None]
        if iteration > 0:
            spread = np.array([_centre(abs(m), w) for m, w in zip(misfit, share, strict=True)])[:, None]
            spread = 1.5 * spread + 0.01
            # Student's t: what is no tissue at all must not pull a class.
            tails = 1 + (misfit / spread) ** 2 / 5
            share = (prior + _PRIOR_FLOOR) / (spread * tails * tails * tails)
            share /= share.sum(axis=0)
        weights = share[GM] + share[WM]
        expected = (share[GM] * means[GM] + share[WM] * means[WM]) / weights
        residual = np.log(corrected / expected)
        weights = weights / (1 + (residual / (0.1 if iteration > 1 else 0.4)) ** 2)
        gram, moments = _normal_equations(basis, weights / weights.sum(), residual + logs)
        shading = np.linalg.solve(gram + 0.02 * ridge, moments)

    corrected = values / np.exp(basis @ shading)
    means = np.array([_centre(corrected, weights) for weights in share * prior])
    # Much of the CSF class is mixed with tissue: the pure level lies on its far side.
    means[CSF] = _centre(corrected, share[CSF] * prior[CSF], 0.35 if means[CSF] < means[GM] else 0.65)
    bright = _centre(corrected, prior[GM] ** 3, 0.75) / _centre(corrected, prior[WM] ** 3)
    shading[0] += np.log(scale * means[GM])
    grid = coarse.grid.crop((slice(None, None, 2),) * 3)
    everywhere = _basis(to_world(grid.affine, np.argwhere(np.ones(grid.shape))) - centre) @ shading
    # A polynomial runs wild beyond its data.
    fitted = basis @ shading
    everywhere = np.clip(everywhere, fitted.min(), fitted.max()).reshape(grid.shape)
    return Levels(
        tuple((means / means[GM]).tolist()), Volume(np.exp(everywhere, dtype=np.float32), grid.affine), bright
    )


def _normal_equations(basis: Array, weights: Array, target: Array) -> tuple[Array, Array]:
    roots = np.sqrt(weights)

    def sums(part: slice) -> tuple[Array, Array]:
        weighted = basis[part].T * roots[part]
        return weighted @ weighted.T, weighted @ (roots[part] * target[part])

    grams, moments = zip(*run_chunks(sums, len(basis), width=len(_POWERS)), strict=True)
    return np.sum(grams, axis=0), np.sum(moments, axis=0)


def _centre(values: Array, weights: Array, quantile: float = 0.5) -> float:
    """A weighted quantile of positive values, interpolated in a fine histogram."""
    counts = np.cumsum(np.bincount(np.minimum(values * 200, 2000).astype(np.intp), weights))
    return float(np.interp(quantile * counts[-1], counts, np.arange(1, len(counts) + 1) / 200))


def _basis(offsets: Array) -> Array:
    x, y, z = ([1.0, u, u * u, u * u * u, np.square(u * u)] for u in np.ascontiguousarray(offsets.T) / 80)
    basis = np.empty((len(_POWERS), len(offsets)))
    for row, (a, b, c) in zip(basis, _POWERS, strict=True):
        np.multiply(x[a] * y[b], z[c], out=row)
    return basis.T
