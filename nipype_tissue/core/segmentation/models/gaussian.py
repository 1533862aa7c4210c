"""One Gaussian per class, with a full covariance."""

import numpy as np

from ....methods import Method
from ...volume import Array
from ..classes import FIVE_CLASSES, THREE_CLASSES, compositions, pure
from ..densities import gaussians_log_density, weighted_moments
from .base import IntensityModel, Samples

Gaussians = tuple[Array, Array]
"""(component, channel) means and (component, channel, channel) covariances, of equal weight."""

_LEAST_WEIGHT = 1e-6  # so that an emptied class keeps a finite logarithm


class GaussianModel(IntensityModel):
    """Three tissues: Mat (2009), equations 3.35 to 3.37; Wang et al. (2016), equations 4 and 16.

    With no spatial or atlas prior to say how likely a class is, its mixing weight is estimated too
    (Bach Cuadra et al. 2005, equation 46).
    """

    classes = THREE_CLASSES

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        self.weights = np.ones(len(self.classes))
        self._is_mixture = method.spatial == "none" and not samples.has_priors

    def components(self) -> list[Gaussians]:
        """The Gaussians whose average is each class's density."""
        return list(zip(self.means[:, None], self.covariances[:, None], strict=True))

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        return np.stack(
            [
                gaussians_log_density(values, means[:, channels], covariances[:, channels][:, :, channels])
                for means, covariances in self.components()
            ]
        )

    def log_likelihood(self, values: Array) -> Array:
        evidence = super().log_likelihood(values)
        evidence += np.log(np.maximum(self.weights, _LEAST_WEIGHT), dtype=np.float32)[:, None]
        return evidence

    def refit(self, values: Array, memberships: Array) -> None:
        self.fit_tissues(values, self.pure_weights(memberships))
        if self._is_mixture:
            self.weights = memberships.mean(axis=1, dtype=np.float64)


class FiveGaussianModel(GaussianModel):
    """Five classes, the mixed ones with free Gaussians: Bach Cuadra et al. (2005), equations 43 to 48."""

    classes = FIVE_CLASSES

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        # The first guess's three clusters hold the mixed voxels as well.
        self.covariances = (self.covariances + self.ridge) / 2
        shares = compositions(self.classes)
        self._means, self._covariances = shares @ self.means, np.tensordot(shares, self.covariances, 1)

    def components(self) -> list[Gaussians]:
        return list(zip(self._means[:, None], self._covariances[:, None], strict=True))

    def refit(self, values: Array, memberships: Array) -> None:
        for number, weights in enumerate(memberships):
            if moments := weighted_moments(values, weights):
                self._means[number], self._covariances[number] = moments[0], moments[1] + self.ridge
        tissues = [self.classes.index(pure(tissue)) for tissue in range(3)]
        self.means, self.covariances = self._means[tissues], self._covariances[tissues]
        if self._is_mixture:
            self.weights = memberships.mean(axis=1, dtype=np.float64)
