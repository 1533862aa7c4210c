"""Dugas-Phocion et al. (2004): fixed GM/CSF mixtures, a vessel class, and an optional outlier class."""

from typing import Any

import numpy as np

from ....methods import Method
from ...tissues import CSF, GM
from ...volume import Array
from .._moments import weighted_moments
from ..classes import OUTLIER, THREE_CLASSES, VESSEL, VoxelClass
from .base import Samples
from .gaussian import GaussianModel, Gaussians
from .gpv import blend

_GM_SHARES = (0.2, 0.4, 0.6, 0.8)
_MIXTURES = tuple(VoxelClass("CSF/GM", (share, 0.0, 1 - share)) for share in _GM_SHARES)
_FIRST_VESSEL_SHARE = 0.2
_FIRST_OUTLIER_SHARE = 0.01
_MOST_OUTLIERS = 0.1


class FixedMixtureModel(GaussianModel):
    """Three tissues, and four mixtures of GM and CSF whose Gaussians follow from theirs (section 3.1)."""

    extras: tuple[VoxelClass, ...] = ()

    def __init__(self, samples: Samples, method: Method) -> None:
        self.classes = (*THREE_CLASSES, *_MIXTURES, *self.extras, *[OUTLIER] * method.outliers)
        super().__init__(samples, method)
        self.narrow()
        # Outliers are equally likely anywhere in the box of the intensities.
        self._log_ranges = np.log(
            np.ptp(np.nanquantile(samples.values, [1e-4, 1 - 1e-4], axis=1), axis=0)
            + np.diag(self.ridge) ** 0.5
        )
        if OUTLIER in self.classes:
            self.weights[-1] = _FIRST_OUTLIER_SHARE

    def components(self) -> list[Gaussians]:
        means, covariances = blend(self.means[[GM, CSF]], self.covariances[[GM, CSF]], np.array(_GM_SHARES))
        return super().components() + list(zip(means[:, None], covariances[:, None], strict=True))

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        densities = super().class_log_densities(values, channels)
        if OUTLIER not in self.classes:
            return densities
        return np.pad(densities, [(0, 1), (0, 0)], constant_values=-self._log_ranges[channels].sum())

    def refit(self, values: Array, memberships: Array) -> None:
        super().refit(values, memberships)
        if OUTLIER in self.classes:
            share = min(memberships[-1].mean(dtype=np.float64), _MOST_OUTLIERS)
            self.weights[-1] = share if self._is_mixture else share / (1 - share)


class VesselModel(FixedMixtureModel):
    """With a fourth Gaussian, for dark vessels, that takes a share of the prior of CSF (section 3.2)."""

    extras = (VESSEL,)

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        self._row = self.classes.index(VESSEL)
        self._vessel = self.means.min(axis=0) / 2, np.diag(np.square(self.means.min(axis=0) / 4)) + self.ridge
        self._t2 = np.argmax((self.means[CSF] - self.means[GM]) / np.diag(self.ridge) ** 0.5)
        self._share_prior(_FIRST_VESSEL_SHARE)

    def components(self) -> list[Gaussians]:
        return [*super().components(), (self._vessel[0][None], self._vessel[1][None])]

    def refit(self, values: Array, memberships: Array) -> None:
        super().refit(values, memberships)
        if moments := weighted_moments(values, memberships[self._row]):
            self._vessel = moments[0], moments[1] + self.ridge
        if not self._is_mixture:
            vessels, csf = memberships[[self._row, CSF]].sum(axis=1, dtype=np.float64)
            self._share_prior(vessels / max(vessels + csf, 1e-30))
        # The two have the same prior, so only intensity can say which is which (step 4).
        if self._vessel[0][self._t2] > self.means[CSF, self._t2]:
            fluid, self._vessel = self._vessel, (self.means[CSF].copy(), self.covariances[CSF].copy())
            self.means[CSF], self.covariances[CSF] = fluid
            self.weights[[self._row, CSF]] = self.weights[[CSF, self._row]]

    def estimates(self) -> dict[str, Any]:
        mean, covariance = self._vessel
        share = self.weights[self._row] / max(self.weights[[self._row, CSF]].sum(), 1e-30)
        return {"vessel_mean": mean.tolist(), "vessel_covariance": covariance.tolist(), "vessel_share": share}

    def _share_prior(self, share: float) -> None:
        """The beta of equation 5."""
        self.weights[[self._row, CSF]] = share, 1 - share
