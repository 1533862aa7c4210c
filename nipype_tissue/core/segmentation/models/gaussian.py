"""One Gaussian per tissue, with a full covariance."""

import numpy as np

from ...volume import Array
from ..classes import THREE_CLASSES
from ..densities import gaussian_log_density
from .base import IntensityModel


class GaussianModel(IntensityModel):
    """Wang et al. (2016), equations 4 and 16."""

    classes = THREE_CLASSES

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        return np.stack(
            [
                gaussian_log_density(values, mean[channels], covariance[np.ix_(channels, channels)])
                for mean, covariance in zip(self.means, self.covariances, strict=True)
            ]
        )

    def refit(self, values: Array, memberships: Array) -> None:
        self.fit_tissues(values, memberships)
