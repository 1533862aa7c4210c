"""Unmixing: pure tissues, and mixtures that lie on the lines between their means.

Volumes from fractions are right only if the means are those of pure tissue. Most of the cortex is
mixed, so the means are taken where the image is locally flat, which is where it is pure.
"""

from collections.abc import Sequence

import numpy as np

from ....methods import Method
from ...numerics.filters import separable
from ...numerics.threads import map_threads, run_chunks, side_by_side
from ...tissues import CSF, GM, WM
from ...volume import Array
from .._moments import weighted_moments
from ..classes import CSF_WM, FIVE_CLASSES
from ..densities import unmixing_log_densities
from .base import IntensityModel, Samples

# Widths, as shares of the contrast between GM and WM.
_SEARCH_WIDTH = 0.1  # of a class while its mean is sought: a narrower one would stick to any bump
_FLAT = 0.1  # local standard deviation that still counts as flat
_FINAL_WIDTH = 0.02  # the least that a class keeps in the end

_CSF_WIDTH = 0.08  # of the search for CSF's peak, as a share of its gap to GM
_OUTLIER = 3.0  # standard deviations
_NOISE_LEFT = 0.3  # share of the noise that survives denoising at an edge, but not in flat WM
_FLATTEST_CSF = 0.01  # share of the deep CSF that counts as flat, however rough it is
_PUREST_CSF = 0.001  # share of the brain, at CSF's extreme, from which the search for its peak starts
_CSF_APART = 0.5  # CSF must lie this far beyond both tissues to have an extreme of its own


class UnmixingModel(IntensityModel):
    """Five classes with one covariance, and CSF/WM too where priors can say that there is no cortex."""

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        self.classes = (*FIVE_CLASSES, CSF_WM) if samples.has_priors else FIVE_CLASSES
        self._noise = samples.noise * (_NOISE_LEFT if method.denoise else 0)
        self._roughness, self._interior = side_by_side(
            lambda: _local_variation(samples), samples.lattice.interior
        )
        # Blanked voxels are background, however deep in the mask.
        self._flatness = (samples.values != 0).any(axis=0).astype(np.float32)
        self._interior *= self._flatness
        self.fit_tissues(
            samples.values, self._off_the_edge(samples.labels == np.arange(len(self.tissues))[:, None])
        )
        self._white_covariance = self.covariances[WM].copy()
        self._share_covariance(self.covariances[[GM, WM]].mean(axis=0) / 4)

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        return unmixing_log_densities(self.classes, self.means, self.covariances[0], values, channels)

    def pure_weights(self, memberships: Array) -> Array:
        return self._off_the_edge(super().pure_weights(memberships))

    def refit(self, values: Array, memberships: Array) -> None:
        roughness = self._update_flatness(values)
        self._fit_means([values] * len(self.tissues), values, self.pure_weights(memberships), roughness)

    def finish(self) -> None:
        """Narrow the classes to the spread of WM, the one tissue that is surely pure."""
        floor = np.diag(self._noise**2 + np.square(_FINAL_WIDTH * self._contrast()))
        self.covariances[:] = self._white_covariance + floor

    def _update_flatness(self, values: Array) -> Array:
        """Weigh each site by how flat the image is around it, and return its squared roughness."""
        contrast = self._contrast().astype(np.float32)[:, None]
        roughness = np.square(self._roughness * np.nan_to_num(values) / contrast).mean(axis=0)
        roughness[(values == 0).all(axis=0)] = 1e3  # Blanked voxels are flat, but they are no tissue.
        self._flatness = 1 / np.square(
            1 + roughness / (np.float32(np.quantile(roughness[::7], 0.25)) + _FLAT**2)
        )
        self._flatness /= np.square(1 + np.square(np.minimum(self._excess(values), 100)))
        return roughness

    def _fit_means(
        self, levelled: Sequence[Array] | Array, values: Array, weights: Array, roughness: Array
    ) -> None:
        """``levelled`` holds, for each tissue, the values less any local offset of its mean."""
        for tissue, moments in enumerate(map(weighted_moments, levelled, weights)):
            if moments:
                self.means[tissue], self.covariances[tissue] = moments[0], moments[1] + self.ridge
        self._find_pure_csf(values, roughness)
        self._white_covariance = self.covariances[WM].copy()
        totals = weights[[GM, WM]].sum(axis=1) + 1e-6
        self._share_covariance(np.average(self.covariances[[GM, WM]], axis=0, weights=totals))

    def _off_the_edge(self, weights: Array) -> Array:
        """(tissue, site) weights for flat voxels only, and for CSF only away from the bone."""
        weights = weights * self._flatness
        weights[CSF] *= self._interior
        return weights

    def _excess(self, values: Array) -> Array:
        """How far each site lies beyond all tissues, squared: a bright lesion is flat, but it is not WM."""
        low, high = (limit(self.means, axis=0).astype(np.float32)[:, None] for limit in (np.min, np.max))
        tolerance = (_OUTLIER * np.sqrt(np.diag(self.covariances[0]))).astype(np.float32)[:, None]
        return np.square(np.fmax(np.fmax(values - high, low - values), 0) / tolerance).sum(axis=0)

    def _contrast(self) -> Array:
        """The gap between GM and WM in each channel, kept from vanishing where they look alike."""
        gap = np.maximum(np.abs(self.means[WM] - self.means[GM]), 0.2 * np.ptp(self.means, axis=0))
        return np.maximum(gap, np.sqrt(np.diag(self.ridge)))

    def _share_covariance(self, covariance: Array) -> None:
        lacking = np.square(_SEARCH_WIDTH * self._contrast()) - np.diag(covariance)
        self.covariances[:] = covariance + np.diag(np.maximum(lacking, 0))

    def _find_pure_csf(self, values: Array, roughness: Array) -> None:
        """Move the CSF mean to the peak nearest to its extreme, among the flattest voxels deep in the mask.

        Sulci are seldom pure and the mask's edge borders on bone; with small ventricles those two
        would outweigh the only pure CSF that there is.
        """
        contrast = self._contrast()
        from_gm, from_wm = (self.means[CSF] - self.means[[GM, WM]]) / contrast
        if min(from_gm @ from_gm, from_gm @ from_wm) < _CSF_APART:
            return
        position = np.einsum("c,cs->s", (from_gm / contrast).astype(np.float32), values)
        sites = np.flatnonzero(position > float(from_gm @ (self.means[[GM, CSF]].mean(axis=0) / contrast)))
        sites = sites[self._interior[sites] > 0]
        if len(sites) < 20:
            return
        noise_floor = np.quantile(roughness[::7], 0.05) + (_FLAT / 2) ** 2
        sites = sites[np.argsort(-position[sites])]
        interior, roughness = self._interior[sites], roughness[sites]
        # Flat is what the noise allows, or in coarse voxels, what the flattest of the CSF achieves.
        order = np.argsort(roughness)
        flattest = roughness[order[np.cumsum(interior[order]).searchsorted(_FLATTEST_CSF * interior.sum())]]
        weights = interior / (1 + roughness / (2 * max(noise_floor, flattest))) ** 4
        values = values[:, sites]
        width = (_CSF_WIDTH * np.linalg.norm(from_gm) * contrast)[:, None]
        votes = interior * np.exp(-np.cumsum(interior) / (_PUREST_CSF * len(position)))
        for _ in range(5):
            if moments := weighted_moments(values, votes / (votes.sum() + 1e-30)):
                self.means[CSF] = moments[0]
            votes = weights * np.exp(
                -0.5 * np.square((values - self.means[CSF][:, None]) / width).mean(axis=0)
            )


def _local_variation(samples: Samples) -> Array:
    """Standard deviation over mean in each site's 3 x 3 x 3 voxels, which a bias field leaves alone."""
    lattice, box = samples.lattice, [np.ones(3) / 3] * 3
    around = tuple(slice(max(b.start - 1, 0), b.stop + 1) for b in lattice.box)
    within = tuple(
        slice(b.start - a.start, b.stop - a.start, b.step) for a, b in zip(around, lattice.box, strict=True)
    )

    def variation(image: Array) -> Array:
        powers = np.empty((2, *image.shape), np.float32)

        def fill(planes: slice) -> None:
            powers[0, planes] = part = np.nan_to_num(image[planes])
            np.square(part, out=powers[1, planes])

        run_chunks(fill, len(image), width=image[0].size)
        mean, square = map_threads(lambda power: lattice.from_box(separable(power, box)[within]), [*powers])
        centre = np.maximum(lattice.from_box(image[within]), np.float32(1e-9) * mean.mean())
        return np.sqrt(np.maximum(square - mean**2, 0)) / centre

    return np.stack([variation(image[around]) for image in samples.images])
