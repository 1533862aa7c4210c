"""The default model: pure and mixed voxels, with the network's anatomy as the atlas term.

Two classes are no tissue of their own: lesions count as WM, and what is not brain as CSF.
"""

from typing import Any

import numpy as np

from ....methods import Method
from ...head.classes import PARTS_OF, Matter, Part
from ...numerics.filters import gaussian
from ...numerics.separable import mean_on
from ...numerics.threads import map_threads, run_chunks, side_by_side
from ...tissues import CSF, GM, WM
from ...volume import Array
from ..densities import unmixing_log_densities
from ..lattice import Lattice
from ..priors import at_sites
from ._evidence import CLASSES, weigh
from ._lesions import LesionOdds
from ._local_means import LocalMeans
from .base import IntensityModel, Samples

_PRIOR_WEIGHT = 0.8  # at a gamma of 1: the network has seen the intensities too, so they would count twice
_NOISE_LEFT = 0.3  # by denoising
_BESIDE_BRAIN_MM = 3.0
_TOLERANCE = 3.5  # standard deviations, at which a voxel has a quarter of its vote for a mean
_PURITY = 0.8  # how much of that vote depends on the voxel's being pure
_GREY_SPREAD = 0.3  # the rest of the cortex's variance is its partial volumes
_NARROWEST = 0.02  # of the contrast
_WIDENING = 4.0


class AnatomyModel(IntensityModel):
    """Its evidence holds its priors. They count for more, the more the tissues' intensities overlap."""

    classes, holds_priors = CLASSES, True

    def __init__(self, samples: Samples, method: Method) -> None:
        assert samples.priors and samples.priors.atlas
        super().__init__(samples, method)
        self._head, self._method = samples.priors.atlas, method
        self._noise = samples.noise * (_NOISE_LEFT if method.denoise else 0)
        self._site_ml = samples.lattice.spacing.prod() / 1000

        def read_prior() -> Array:
            self._lesions = LesionOdds(self._head)
            self._prior = self.priors_on(samples.lattice)
            return self._brain_near(samples.lattice)

        self._local, near = side_by_side(
            lambda: LocalMeans(self._head, samples.lattice, len(samples.values)), read_prior
        )
        self._offsets = np.zeros((len(self.means), *samples.values.shape), np.float32)
        self._seen = np.isfinite(samples.values).all(axis=0)
        self._sure = self._prior[: Matter.LESION] ** 4 * self._seen
        # CSF that lies far from the brain is there only if the scan was not stripped, so it has no vote.
        self._sure[CSF] *= np.maximum(self._local.main_parts[CSF], near**4)
        self.fit_tissues(samples.values, self._sure * self._local.main_parts)
        self._widths = np.sqrt(np.diag(self.covariances[[GM, WM]].mean(axis=0)))
        self._weights, self._expected = self._sure, self._means()
        self._update(samples.values, self._sure)
        self.refit_details()

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        return unmixing_log_densities(self.classes[:-2], self.means, self.covariances[0], values, channels)

    def log_likelihood(self, values: Array) -> Array:
        return self._weigh(values, self._means(), self._prior)[0]

    def priors_on(self, lattice: Lattice) -> Array:
        """The network's classes at each site, and last its ventricles near there."""
        # With room for every class, the solver's state later fits where this array was.
        priors = np.empty((len(CLASSES), len(lattice)), np.float32)[: Matter.MEMBRANE + 1]
        for row in range(Matter.MEMBRANE):
            priors[row] = at_sites(self._head.matter, row, lattice)
        priors[-1] = self._lesions.ventricles_near(lattice)
        return priors

    def classify(self, values: Array, lattice: Lattice, priors: Array | None) -> tuple[Array, Array | None]:
        means = self._local.on(lattice, self.means)
        return self._weigh(values, means, self._prior if priors is None else priors)

    def refit(self, values: Array, memberships: Array) -> None:
        pure = memberships[self.pure_rows()]
        brain = 1 - memberships[-2:].sum(axis=0)
        self._update(values, self._sure * (_PURITY * pure + (1 - _PURITY) * brain))

    def refit_details(self) -> None:
        """The local means and the lesions."""
        contrast, misfit = self._contrast(), self._misfit

        def fit_locally(tissue: int) -> None:
            residuals = misfit[tissue] + self._offsets[tissue] - self._shifts[tissue][:, None]
            self._offsets[tissue] = self._local.fit(tissue, residuals, self._weights[tissue], contrast)

        map_threads(fit_locally, range(len(misfit)))
        self._lesions.fit(misfit[WM], self._prior[Matter.LESION] * self._seen, self.means, self._site_ml)

    def pure_weights(self, memberships: Array) -> Array:
        return self._weights

    def expected(self, tissues: list[int], channel: int) -> Array:
        return self._expected[tissues, channel]

    def has_converged(self, change: Array, iterations: int) -> bool:
        """It runs them all: a test of convergence would make the volumes jump where it tips."""
        return iterations >= self._method.iterations

    def finish(self) -> None:
        """The arrays of the M-step make room for those of all voxels, where a run's memory peaks."""
        del self._sure, self._weights, self._expected, self._misfit
        self._local.finish()

    def estimates(self) -> dict[str, Any]:
        means = {
            part.name.lower().replace("_", " "): (self.means[tissue] + self._local.offsets[part]).tolist()
            for tissue, parts in enumerate(PARTS_OF)
            for part in list(Part)[parts]
        }
        return {
            "class_means": means,
            "cortical_variation": self._local.variation,
            "overlap": (self._widths / self._contrast()).tolist(),
            "lesion": (self._lesions.offset / self._contrast()).tolist(),
        }

    def _brain_near(self, lattice: Lattice) -> Array:
        cells = self._head.parts
        near = gaussian(self._head.share(cells.grid, Matter.GM, Matter.WM), _BESIDE_BRAIN_MM / cells.spacing)
        return lattice.from_box(mean_on(cells.with_data(near), lattice.grid.crop(lattice.box)))

    def _means(self) -> Array:
        return self._offsets + self.means.astype(np.float32)[..., None]

    def _update(self, values: Array, weights: Array) -> None:
        """The M-step. A site shows a tissue's own intensity as far as the network is sure that it is pure."""
        self._expected, self._weights, values = self._means(), np.empty_like(weights), np.nan_to_num(values)
        scale = (_TOLERANCE * np.maximum(self._widths, 0.15 * self._contrast())).astype(np.float32)[:, None]
        self._misfit = np.empty_like(self._expected)

        def moments(tissue: int) -> tuple[Array, Array]:
            own = np.subtract(values, self._expected[tissue], out=self._misfit[tissue])
            self._weights[tissue] = weights[tissue] / np.square(1 + np.square(own / scale).mean(axis=0))
            main = self._weights[tissue] * (
                self._local.main_parts[tissue] + np.float32(1e-3 * (tissue == CSF))
            )
            total = main.sum() + 1e-20
            shift = own @ main / total
            return shift, np.square(own) @ main / total - shift**2

        self._shifts, spread = zip(*map_threads(moments, range(len(weights))), strict=True)
        self.means += self._shifts
        floor = self._noise**2 + (_NARROWEST * self._contrast()) ** 2
        self._widths = np.sqrt(spread[WM] + _GREY_SPREAD * spread[GM] + floor)
        self.covariances[:] = np.diag(self._widths**2)

    def _contrast(self) -> Array:
        """The gap between GM and WM in each channel, kept from vanishing where they look alike."""
        gap = np.maximum(np.abs(self.means[WM] - self.means[GM]), 0.1 * np.ptp(self.means, axis=0))
        return np.maximum(gap, np.sqrt(np.diag(self.ridge)))

    def _weigh(self, values: Array, means: Array, priors: Array) -> tuple[Array, Array]:
        brightest = np.maximum(np.abs(self.means).max(axis=0), self._contrast())
        overlap = (self._widths / self._contrast()).min()
        widths, gamma = self._widths * (1 + _WIDENING * overlap**2), _PRIOR_WEIGHT * self._method.gamma
        evidence, shares = weigh(values, means, priors[:-1], widths, brightest, gamma)

        def add_lesions(part: slice) -> None:
            seen, white, expected, lining = (
                values[:, part],
                means[WM, :, part],
                priors[:-1, part],
                priors[-1, part],
            )
            evidence[-1, part] += self._lesions.log_odds(seen, white, widths, expected, lining)

        run_chunks(add_lesions, values.shape[1])
        return evidence, shares
