"""How far the tissues' borders moved, read from what the warp left of the difference of intensities.

This is the boundary shift integral (Freeborough and Fox 1997), with a contrast for each pair of tissues.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legvander

from ..numerics.filters import gaussian
from ..registration import resample
from ..tissues import CSF, GM, WM
from ..volume import Array, Volume
from ._regression import cauchy, contrast_terms, robust_fit
from ._sites import Sites

_PAIRS = tuple(combinations((GM, WM, CSF), 2))
_BORDER_SIGMA = 0.8  # voxels
_FAINT_BORDER = 0.01
_FAINT_CONTRAST = 0.03
_BIAS_DEGREE = 4
_BIAS_MM = (12, 12, 8, 8, 5, 5)
_FAINT_BIAS = 0.003


@dataclass(frozen=True, eq=False)
class Borders:
    """Where two tissues meet."""

    sites: Sites
    fractions: Array
    """(tissue, site), the mean of both visits. All that is not brain counts as CSF."""
    strength: Array
    """(pair, site): minus the local covariance of the two fractions, which is 0 in an even mixture too."""
    shares: Array
    """(pair, site): how much of a difference each kind of border takes. Inside a tissue, none does."""

    @classmethod
    def of(cls, grey: Array, white: Array, sites: Sites) -> Self:
        def near(data: Array) -> Array:
            return sites.take(gaussian(data, _BORDER_SIGMA))

        maps = [grey, white, 1 - grey - white]
        means = [near(grey), near(white)]
        means.append(1 - means[GM] - means[WM])
        strength = np.array([np.maximum(means[a] * means[b] - near(maps[a] * maps[b]), 0) for a, b in _PAIRS])
        shares = np.square(strength)
        shares /= shares.sum(axis=0) + np.float32(_FAINT_BORDER**2)
        return cls(sites, np.array([sites.take(share) for share in maps]), strength, shares)

    def tissue_means(self, image: Array, weights: Array) -> Array:
        """Each tissue's intensity, mostly from its purest voxels."""
        shares = self.fractions[:, ::7]
        return robust_fit(shares, image[::7], weights[::7] * shares.max(axis=0) ** 8)

    def difference(self, before: Array, after: Array, weights: Array) -> Array:
        """The later image less the earlier one, without their differences of bias, contrast and sharpness.

        Each kind of border has a term too, which is not taken off. So a loss of tissue all over the brain
        does not pass for a change of contrast.
        """
        sites, mean, difference = self.sites, (before + after) / 2, after - before
        terms = np.array([mean, *contrast_terms(mean), *_curvatures(sites, mean), *self.strength])
        removed = len(terms) - len(self.strength)
        few, places = sites.thinned()
        sample = terms[:, places]
        level, left, counted = mean[places], difference[places], weights[places]
        inner = counted * (1.05 - self.shares[:, places].sum(axis=0)) * level
        gain = _polynomial_gain(few, level, sample, left, counted)
        for mm in _BIAS_MM:
            rest = left - level * few.take(gain)
            rest -= robust_fit(sample[:, ::2], rest[::2], counted[::2]) @ sample
            trust, sigma = inner * cauchy(rest / 2), mm / few.grid.spacing[0]
            step = few.spread(trust * rest, sigma) / (few.spread(trust * level, sigma) + np.float32(1e-6))
            if mm < _BIAS_MM[0]:
                # A fine field could hide a local loss, so it counts only as far as the whole brain shows one.
                power = float(trust @ few.take(step) ** 2) / (float(trust.sum()) + 1e-6)
                step *= np.float32(power / (power + _FAINT_BIAS**2))
            gain += step
        difference -= mean * sites.take(resample(Volume(gain, few.grid.affine), sites.grid, extend=True).data)
        # Every site counts here: the noise of a sample would be most of the error between rescans.
        return difference - robust_fit(terms, difference, weights)[:removed] @ terms[:removed]

    def gains(self, means: Array) -> Array:
        """(tissue, site): the share of a voxel that each tissue has gained per unit of difference."""
        matrix = np.zeros((3, len(_PAIRS)), np.float32)
        for pair, (a, b) in enumerate(_PAIRS):
            contrast = means[a] - means[b]
            matrix[[a, b], pair] = np.array([1, -1]) * contrast / (contrast**2 + _FAINT_CONTRAST**2)
        return matrix @ self.shares


def _polynomial_gain(sites: Sites, image: Array, others: Array, difference: Array, weights: Array) -> Array:
    """The bulk of the bias, which local means would flatten at the brain's edge, where the cortex is."""
    powers = np.array([p for p in np.ndindex(*[_BIAS_DEGREE + 1] * 3) if 0 < sum(p) <= _BIAS_DEGREE]).T
    lines = [legvander(np.linspace(-1, 1, n), _BIAS_DEGREE).astype(np.float32) for n in sites.grid.shape]
    some = np.s_[:: 1 + len(image) // 50000]
    at = np.unravel_index(sites.indices[some], sites.grid.shape)
    i, j, k = (line[index].T[power] for line, index, power in zip(lines, at, powers, strict=True))
    terms = np.vstack([i * j * k * image[some], others[:, some]])
    weighted = np.zeros([_BIAS_DEGREE + 1] * 3, np.float32)
    weighted[tuple(powers)] = robust_fit(terms, difference[some], weights[some])[: powers.shape[1]]
    return np.ascontiguousarray(np.einsum("abc,ia,jb,kc->ijk", weighted, *lines, optimize=True))


def _curvatures(sites: Sites, image: Array) -> list[Array]:
    """Second differences along each axis, of an image smoothed so that its noise adds little to them."""
    smooth = sites.spread(image, 0.7)
    centre = 2 * sites.take(smooth)
    return [back + forth - centre for back, forth in sites.neighbours(smooth)]
