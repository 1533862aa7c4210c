"""Gaussian pure tissues, and mixed classes whose densities follow from them."""

import numpy as np

from ....methods import Method
from ...volume import Array
from ..classes import FIVE_CLASSES
from .base import Samples
from .gaussian import GaussianModel, Gaussians

_NODE_GAP = 1.5  # standard deviations; the sum then ripples by 3e-4 of the integral
_FEWEST_NODES, _MOST_NODES = 8, 64
_BINS = 256


def blend(means: Array, covariances: Array, shares: Array) -> Gaussians:
    """The Gaussians of voxels that hold these shares of the first of two tissues.

    Bach Cuadra et al. (2005), equations 4 and 5; Dugas-Phocion et al. (2004), equation 4.
    """
    both = np.stack([shares, 1 - shares], axis=1)
    return both @ means, np.tensordot(both**2, covariances, 1)


class PartialVolumeModel(GaussianModel):
    """Bach Cuadra et al. (2005), equations 2 to 6. Only pure voxels set the parameters (54 and 55)."""

    classes = FIVE_CLASSES

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        self.narrow()

    def components(self) -> list[Gaussians]:
        components = []
        for voxel_class in self.classes:
            tissues = list(voxel_class.tissues)
            means, covariances = self.means[tissues], self.covariances[tissues]
            if voxel_class.continuous:
                count = self._node_count(means[1] - means[0], covariances.sum(axis=0) / 4)
                means, covariances = blend(means, covariances, (np.arange(count) + 0.5) / count)
            components.append((means, covariances))
        return components

    @staticmethod
    def _node_count(gap: Array, covariance: Array) -> int:
        """Of the midpoint rule. One channel is read from a table, and can afford the most."""
        if len(gap) == 1:
            return _MOST_NODES
        length = np.sqrt(gap @ np.linalg.solve(covariance, gap))
        return int(np.clip(np.ceil(length / _NODE_GAP), _FEWEST_NODES, _MOST_NODES))


class HistogramFitModel(PartialVolumeModel):
    """The same densities, fitted to the histogram by least squares (equation 52).

    A joint histogram is too sparse for that, so several channels are fitted by equations 54 and 55.
    """

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        self._start = self.means[:, 0].copy()

    def refit(self, values: Array, memberships: Array) -> None:
        if len(values) > 1:
            return super().refit(values, memberships)
        from scipy.optimize import least_squares  # slow to import, and only this model needs it

        low, high = (float(edge) for edge in np.quantile(values, [1e-4, 1 - 1e-4]))
        span = max(high - low, float(np.sqrt(self.ridge[0, 0])))
        counts, edges = np.histogram((values - low) / span, _BINS, (0, 1))
        centres, density = (edges[:-1] + edges[1:]) / 2, counts * _BINS / values.size

        def misfit(parameters: Array) -> Array:
            self.means[:, 0], self.covariances[:, 0, 0] = parameters[:3], parameters[3:6] ** 2
            curves = [
                np.mean(np.exp(-0.5 * (centres - means) ** 2 / variances[:, 0]) / variances[:, 0] ** 0.5, 0)
                for means, variances in self.components()
            ]
            return parameters[6:] / parameters[6:].sum() @ curves / np.sqrt(2 * np.pi) - density

        # Each mean stays nearer to its own first guess than to another's, so tissues keep their names.
        start = (self._start - low) / span
        reach = np.maximum(np.sort(np.abs(start - start[:, None]))[:, 1] / 2, 1e-6)
        lower = np.concatenate([start - reach, np.full(3, 0.5 / _BINS), np.full(5, 1e-6)])
        upper = np.concatenate([start + reach, np.ones(8)])
        guess = [(self.means[:, 0] - low) / span, self.covariances[:, 0, 0] ** 0.5 / span, self.weights]
        guess[2] = guess[2] / guess[2].sum()
        best = least_squares(
            misfit,
            np.clip(np.concatenate(guess), lower, upper),
            bounds=(lower, upper),
            max_nfev=50,
            ftol=1e-4,
        ).x
        self.means[:, 0], self.covariances[:, 0, 0] = low + span * best[:3], (span * best[3:6]) ** 2
        if self._is_mixture:
            self.weights = best[6:] / best[6:].sum()
