"""Models that come from clustering the intensities, with no EM."""

import itertools

import numpy as np

from ....methods import Method
from ...volume import Array
from ..classes import THREE_CLASSES, indicators
from ..thresholds import kmeans, nearest_centre, otsu_thresholds, principal_component
from .base import EXCLUDED, Samples
from .gaussian import GaussianModel


class ClusterGaussianModel(GaussianModel):
    """Equally likely Gaussians, with the moments of the clusters (Mat 2009, section 4.2.2).

    The clusters are Otsu's if the method's first guess is, and otherwise those of K-means.
    A refit clusters afresh, so only a bias field changes the model.
    """

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        self._otsu, self._first_guess = method.initialisation == "otsu", samples.labels
        self._clustered = np.empty(0)

    def refit(self, values: Array, memberships: Array) -> None:
        if values is self._clustered:
            return
        self._clustered = values
        whole = np.isfinite(values).all(axis=0)
        values, first_guess = values[:, whole], self._first_guess[whole]
        self._scale = values.std(axis=1)
        if self._otsu:
            self._axis = principal_component(values)
            self._thresholds = otsu_thresholds(self._axis @ values)
        else:
            self._centres = kmeans(values)
        clusters = self._clusters(values)
        overlap = np.bincount(3 * clusters + first_guess, minlength=9).reshape(3, 3)
        orders = itertools.permutations(range(3))
        self._tissues = np.array(max(orders, key=lambda order: overlap[range(3), order].sum()))
        self.fit_tissues(values, indicators(self._tissues[clusters], 3))

    def _clusters(self, values: Array) -> Array:
        if self._otsu:
            return self._thresholds.searchsorted(self._axis @ values)
        return nearest_centre(values, self._centres, self._scale)


class ClusterModel(ClusterGaussianModel):
    """Each voxel belongs wholly to its cluster. The Gaussians only describe the result."""

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        self.refit(samples.values, np.empty(0))

    def log_likelihood(self, values: Array) -> Array:
        tissues = self._tissues[self._clusters(values)]
        gaps = np.isnan(values).any(axis=0)
        tissues[gaps] = nearest_centre(values[:, gaps], self.means, self._scale)
        return EXCLUDED * (tissues != np.arange(len(THREE_CLASSES))[:, None])
