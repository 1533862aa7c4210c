"""One Gaussian per class, with a full covariance."""

import numpy as np

from ....methods import Method
from ...volume import Array
from .._moments import weighted_moments
from ..classes import FIVE_CLASSES, THREE_CLASSES, VoxelClass, compositions
from ..densities import gaussians_log_density
from .base import IntensityModel, Samples

Gaussians = tuple[Array, Array]
"""(component, channel) means and (component, channel, channel) covariances, of equal weight."""

_LEAST_WEIGHT = 1e-6  # so that an emptied class keeps a finite logarithm
_SUMMARY_POINTS, _SUMMARY_ITERATIONS = 4096, 300


class GaussianModel(IntensityModel):
    """Three tissues: Mat (2009), equations 3.35 to 3.37; Wang et al. (2016), equation 4.

    With no spatial or atlas prior to say how likely a class is, its mixing weight is estimated too
    (Bach Cuadra et al. 2005, equation 46).
    """

    classes: tuple[VoxelClass, ...] = THREE_CLASSES

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        self.weights = np.ones(len(self.classes))
        self._is_mixture = method.spatial == "none" and not samples.has_priors

    def narrow(self) -> None:
        """Make room for mixed classes, whose voxels the first guess counts among the pure ones."""
        self.covariances = (self.covariances + self.ridge) / 2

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
        self._fit_moments(values, memberships)
        self.weights[:] = memberships.mean(axis=1, dtype=np.float64) if self._is_mixture else 1

    def _fit_moments(self, values: Array, memberships: Array) -> None:
        self.fit_tissues(values, self.pure_weights(memberships))


class FiveGaussianModel(GaussianModel):
    """Five classes, the mixed ones with free Gaussians: Bach Cuadra et al. (2005), equations 43 to 48.

    Five overlapping Gaussians take hundreds of iterations to settle, so they are first fitted as a
    mixture to a summary of the histogram. A Markov field then starts from that mixture's labels.
    """

    classes = FIVE_CLASSES

    def __init__(self, samples: Samples, method: Method) -> None:
        from scipy.special import softmax  # slow to import, and the default method does without

        super().__init__(samples, method)
        self.narrow()
        shares = compositions(self.classes)
        self._means, self._covariances = shares @ self.means, np.tensordot(shares, self.covariances, 1)
        whole = samples.values[:, np.isfinite(samples.values).all(axis=0)]
        step = 1 + whole.shape[1] // _SUMMARY_POINTS
        summary = whole[:, np.argsort(whole[0], kind="stable")[step // 2 :: step]]
        # A bias field would not be in the summary, and a mixture that has fitted it would hold on to it.
        for _ in range(0 if method.bias else _SUMMARY_ITERATIONS):
            memberships = softmax(self.log_likelihood(summary), axis=0)
            self._fit_moments(summary, memberships)
            self.weights = memberships.mean(axis=1, dtype=np.float64)

    def components(self) -> list[Gaussians]:
        return list(zip(self._means[:, None], self._covariances[:, None], strict=True))

    def _fit_moments(self, values: Array, memberships: Array) -> None:
        for number, weights in enumerate(memberships):
            if moments := weighted_moments(values, weights):
                self._means[number], self._covariances[number] = moments[0], moments[1] + self.ridge
        tissues = self.pure_rows()
        self.means, self.covariances = self._means[tissues], self._covariances[tissues]
