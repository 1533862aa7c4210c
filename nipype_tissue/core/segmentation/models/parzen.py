"""Five classes with no parametric form: Parzen windows, and the least error probability."""

import numpy as np

from ....methods import Method
from ...tissues import CSF, GM, WM
from ...volume import Array
from ..classes import FIVE_CLASSES, compositions
from ..densities import evaluate
from ..thresholds import best_partition
from .base import EXCLUDED, IntensityModel, Samples

_BINS = 256
_TAIL = 0.001
_REACH = 1.25  # with the tissues at -1, 0 and 1; a longer tail would take an interval of its own
# Widths of the Parzen windows, in standard deviations of the intensities.
_ERROR_WINDOW = 1.0  # a narrow one sees only the height of the histogram at each cut
_DENSITY_WINDOW = 0.1
_LEAST_DENSITY = 1e-9  # per bin; beyond the window's reach, a class is unlikely but not impossible


def least_error_cuts(counts: Array, window: Array, classes: int) -> Array:
    """The ``classes + 1`` bin edges of the intervals with the least mean error probability.

    ``window[a, b]`` is the Parzen window of bin ``a`` at bin ``b``. A voxel of class x is sent to an
    intensity y and back to a class; it returns to x with probability ``sum_y P(y | x) P(x | y)``.
    That is the normalised association of x's interval, so dynamic programming finds the optimum.
    """
    joint = counts[:, None] * window
    affinity = joint / np.maximum(joint.sum(axis=0), 1e-30) @ joint.T
    table, mass = np.pad(affinity.cumsum(axis=0).cumsum(axis=1), (1, 0)), np.pad(counts.cumsum(), (1, 0))
    within, sizes = np.diag(table) + np.diag(table)[:, None] - 2 * table, mass - mass[:, None]
    return best_partition(np.where(sizes > 0, within / np.maximum(sizes, 1), 0), classes)


def _whole(values: Array) -> Array:
    return values[:, np.isfinite(values).all(axis=0)]


def _gaussian_window(bins: float) -> Array:
    window = np.exp(-0.5 * np.square((np.arange(_BINS) - np.arange(_BINS)[:, None]) / max(bins, 1)))
    return window / window.sum(axis=1, keepdims=True)


class ParzenModel(IntensityModel):
    """Each class's density is the Parzen estimate from its own voxels. They start as the intervals of EP.

    Several channels are first reduced to the one combination that best separates the first guess.
    """

    classes = FIVE_CLASSES

    def __init__(self, samples: Samples, method: Method) -> None:
        super().__init__(samples, method)
        whole = _whole(samples.values)
        self._total = np.atleast_2d(np.cov(whole)) + self.ridge
        self._centre, self._axis = whole.mean(axis=1, dtype=np.float64), self._best_axis()
        places = (self.means - self._centre) @ self._axis
        # Pure and mixed classes alternate along the axis, whatever the contrast.
        ranked = np.argsort(compositions(self.classes) @ places, kind="stable")
        mixed = np.array([self.classes[number].continuous for number in ranked])
        self._order = np.insert(ranked[~mixed], [1, 2], ranked[mixed])
        gaps = np.diff(np.sort(places))
        self._middle, self._gaps = np.median(places), np.maximum(gaps, max(gaps.max() / 5, 1e-30))
        self._partition(whole)

    def _best_axis(self) -> Array:
        """The sum of Fisher's directions for the two borders of GM, so that CSF does not set it alone."""
        if self.means.shape[1] == 1:
            return np.ones(1)
        steps = self.means[[WM, CSF]] - self.means[GM]
        axes = np.linalg.solve(self.covariances[[GM, WM]].mean(axis=0), steps.T).T
        axes /= np.maximum((axes * steps).sum(axis=1), 1e-30)[:, None]
        return axes[0] + np.copysign(1, axes[0] @ self._total @ axes[1]) * axes[1]

    def _positions(self, values: Array, channels: Array) -> tuple[Array, Array]:
        """Where values lie on a scale that puts the three tissues at -1, 0 and 1, and its slope there.

        A missing channel is predicted from the others by linear regression.
        """
        axis = np.linalg.solve(self._total[np.ix_(channels, channels)], self._total[channels] @ self._axis)
        offsets = axis @ values - (axis @ self._centre[channels] + self._middle)
        gaps = np.where(offsets < 0, self._gaps[0], self._gaps[1])
        return offsets / gaps, np.linalg.norm(axis) / gaps

    def _bins(self, values: Array, channels: Array) -> Array:
        steps = (self._positions(values, channels)[0] - self._low) / self._width
        return np.clip(steps, 0, _BINS - 1).astype(np.intp)

    def _partition(self, whole: Array) -> None:
        channels = np.arange(len(whole))
        self._low, high = np.quantile(self._positions(whole, channels)[0], [_TAIL, 1 - _TAIL])
        self._width = max(high - self._low, 1e-30) / _BINS
        bins = self._bins(whole, channels)
        self._window = _gaussian_window(_DENSITY_WINDOW * bins.std())
        counts = np.bincount(bins, minlength=_BINS)
        ends = np.clip((np.array([-_REACH, _REACH]) - self._low) / self._width, 0, _BINS - 1)
        held = np.clip(bins, *ends.astype(np.intp))
        window = _gaussian_window(_ERROR_WINDOW * held.std())
        cuts = least_error_cuts(np.bincount(held, minlength=_BINS), window, len(self.classes))
        self._owners = np.repeat(self._order, np.diff(cuts)) == np.arange(len(self.classes))[:, None]
        self._counts = self._owners * counts.astype(float)

    def _densities(self) -> Array:
        """(class, bin) probabilities."""
        sums = self._counts @ self._window
        return sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30) + _LEAST_DENSITY

    def class_log_densities(self, values: Array, channels: Array) -> Array:
        scale = np.maximum(self._positions(values, channels)[1], 1e-30) / self._width
        return np.log(self._densities())[:, self._bins(values, channels)] + np.log(scale)

    def refit(self, values: Array, memberships: Array) -> None:
        self.fit_tissues(values, self.pure_weights(memberships))
        whole = np.isfinite(values).all(axis=0)
        bins = self._bins(np.nan_to_num(values), np.arange(len(values)))
        for counts, weights in zip(self._counts, memberships, strict=True):
            if (found := np.bincount(bins, weights * whole, _BINS)).sum() >= 1:
                counts[:] = found


class ErrorProbabilityModel(ParzenModel):
    """Bach Cuadra et al. (2005), equation 59: each voxel belongs wholly to its interval."""

    def log_likelihood(self, values: Array) -> Array:
        table = np.where(self._owners, 0, EXCLUDED)
        return evaluate(lambda part, channels: table[:, self._bins(part, channels)], values)

    def refit(self, values: Array, memberships: Array) -> None:
        self.fit_tissues(values, self.pure_weights(memberships))
        self._partition(_whole(values))
