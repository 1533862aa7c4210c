"""Robust linear fits of the difference between two visits' intensities."""

import numpy as np

from ..volume import Array

_PART = 8192


def contrast_terms(mean: Array) -> list[Array]:
    """With a gain, these give any offset and, to first order, any power of the intensities."""
    positive = np.maximum(mean, np.float32(0.01))
    return [np.ones_like(mean), positive * np.log(positive)]


def robust_fit(terms: Array, values: Array, weights: Array | None = None) -> Array:
    """The coefficients of (term, point): least squares, reweighted once by :func:`cauchy`."""
    weights = np.ones_like(values) if weights is None else weights
    return _fit(terms, values, weights * cauchy(values - _fit(terms, values, weights) @ terms))


def _fit(terms: Array, values: Array, weights: Array) -> Array:
    """The normal equations are summed in double precision, over parts that stay in the cache."""
    normal, right = np.zeros((len(terms), len(terms))), np.zeros(len(terms))
    for first in range(0, len(values), _PART):
        part = np.s_[first : first + _PART]
        weighted = terms[:, part] * weights[part]
        normal += weighted @ terms[:, part].T
        right += weighted @ values[part]
    normal[np.diag_indices_from(normal)] *= 1 + 1e-6
    return np.linalg.lstsq(normal, right)[0].astype(np.float32)


def cauchy(residuals: Array) -> Array:
    """Weights that halve at three standard deviations."""
    return 1 / (1 + np.square(residuals / np.float32(3 * deviation(residuals) + 1e-4)))


def deviation(residuals: Array) -> float:
    """The standard deviation about zero, from the median."""
    return (
        1.48 * float(np.median(np.abs(residuals[:: 1 + len(residuals) // 20000]))) if len(residuals) else 0.0
    )
