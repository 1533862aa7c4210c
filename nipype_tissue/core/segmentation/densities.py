"""Densities of pure and mixed voxels, for any number of channels. NaN marks a missing channel."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..numerics.jit import kernel
from ..numerics.threads import map_threads
from ..volume import Array
from .classes import VoxelClass

_TABLE_SIZE = 4096
_CHUNK = 1 << 16
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def evaluate(function: Callable[[Array, Array], Array], values: Array) -> Array:
    """Apply ``function(values, channels) -> (row, site)`` to (channel, site) values, as float32.

    The function sees only the channels that are present. A single channel is read from a table.
    """
    count = values.shape[1]
    if len(values) == 1 and count > _TABLE_SIZE:
        low, high = float(values.min()), float(values.max())
        table = function(np.linspace(low, high, _TABLE_SIZE)[None], np.array([0])).astype(np.float32)
        scale = np.float32((_TABLE_SIZE - 1) / max(high - low, 1e-30))
    else:
        table = function(np.zeros((len(values), 1)), np.arange(len(values)))
        scale = None
    out = np.zeros((len(table), count), np.float32)

    def fill(start: int) -> None:
        part, result = values[:, start : start + _CHUNK], out[:, start : start + _CHUNK]
        if scale is not None:
            bins = ((part[0] - np.float32(low)) * scale + np.float32(0.5)).astype(np.intp)
            for row, entries in zip(result, table, strict=True):
                np.take(entries, bins, out=row, mode="clip")
            return
        if np.isfinite(part).all():
            result[:] = function(part.astype(np.float64), np.arange(len(part)))
            return
        patterns = 2 ** np.arange(len(part)) @ np.isfinite(part)
        for pattern in np.unique(patterns[patterns > 0]):
            channels, sites = np.flatnonzero(pattern >> np.arange(len(part)) & 1), patterns == pattern
            result[:, sites] = function(part[channels][:, sites].astype(np.float64), channels)

    map_threads(fill, range(0, count, _CHUNK))
    return out


def _whiten(values: Array, mean: Array, covariance: Array) -> tuple[Array, Array, float]:
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    log_peak = np.log(np.diag(whitening)).sum() - len(mean) * _LOG_ROOT_TWO_PI
    return whitening @ (values - mean[:, None]), whitening, log_peak


def gaussian_log_density(values: Array, mean: Array, covariance: Array) -> Array:
    """Log density of (channel, site) values under a Gaussian."""
    residuals, _, log_peak = _whiten(values, mean, covariance)
    return log_peak - 0.5 * np.square(residuals).sum(axis=0)


def gaussians_log_density(values: Array, means: Array, covariances: Array) -> Array:
    """Log of the average density of a stack of Gaussians, in float32, at (channel, site) values."""
    count, channels = means.shape
    whitening = np.linalg.inv(np.linalg.cholesky(covariances))
    log_peaks = np.log(np.diagonal(whitening, 0, 1, 2)).sum(axis=1) - channels * _LOG_ROOT_TWO_PI
    # One product whitens for every Gaussian. About their common centre, float32 is exact enough.
    centre = means.mean(axis=0)
    maps = np.concatenate([whitening, whitening @ (centre - means)[:, :, None]], axis=2) * np.sqrt(0.5)
    maps = maps.transpose(1, 0, 2).reshape(-1, channels + 1).astype(np.float32)
    offsets = (log_peaks - np.log(count)).astype(np.float32)[:, None]
    points = np.ones((channels + 1, values.shape[1]), np.float32)
    np.subtract(values, centre[:, None], out=points[:-1], casting="same_kind")
    out, step = np.empty(values.shape[1], np.float32), max(_CHUNK // count, 1024)
    for start in range(0, len(out), step):
        squares = maps @ points[:, start : start + step]
        logs = offsets - np.square(squares, out=squares).reshape(channels, count, -1).sum(axis=0)
        out[start : start + step] = peak = logs.max(axis=0)
        if count > 1:
            np.maximum(np.subtract(logs, peak, out=logs), -60, out=logs)  # subnormal numbers are slow
            out[start : start + step] += np.log(np.exp(logs, out=logs).sum(axis=0))
    return out


def mixture_log_density(values: Array, start: Array, end: Array, covariance: Array) -> tuple[Array, Array]:
    """Log density of ``(1 - t) start + t end + noise`` with t uniform on [0, 1], and E[t | values].

    This is the mixed-voxel density of Santago and Gage (1993), in closed form.
    """
    residuals, whitening, log_peak = _whiten(values, start, covariance)
    direction = whitening @ (end - start)
    length = max(float(np.linalg.norm(direction)), 1e-3)
    along = direction @ residuals / length
    across = np.square(residuals).sum(axis=0) - along**2
    # The mass is the same from either end; from the nearer one it does not cancel.
    nearer = np.minimum(along, length - along)
    log_mass = _log_normal_cdf(nearer)
    log_mass += np.log1p(-np.exp(_log_normal_cdf(nearer - length) - log_mass))
    pull = [np.exp(-0.5 * gap**2 - _LOG_ROOT_TWO_PI - log_mass) for gap in (along, along - length)]
    share = np.clip((along + pull[0] - pull[1]) / length, 0, 1)
    return log_peak - 0.5 * across + log_mass + _LOG_ROOT_TWO_PI - np.log(length), share


@kernel
def _log_normal_cdf(points: Array) -> Array:
    """SciPy's ``log_ndtr``, whose import would cost every run a tenth of a second."""
    logs = np.empty(len(points))
    for n, x in enumerate(points):
        if x > 0:
            logs[n] = math.log1p(-0.5 * math.erfc(x * math.sqrt(0.5)))
        elif x > -30:
            logs[n] = math.log(0.5 * math.erfc(-x * math.sqrt(0.5)))
        else:  # erfc underflows: Abramowitz and Stegun (1964), 26.2.12
            t = 1 / (x * x)
            logs[n] = math.log((1 - t * (1 - 3 * t * (1 - 5 * t))) / -x) - 0.5 * x * x - _LOG_ROOT_TWO_PI
    return logs


def unmixing_log_densities(
    classes: Sequence[VoxelClass], means: Array, covariance: Array, values: Array, channels: Array
) -> Array:
    """(class, site) log densities of pure tissues and of mixtures of two, all with one covariance."""
    means, covariance = means[:, channels], covariance[np.ix_(channels, channels)]
    return np.stack(
        [
            mixture_log_density(values, means[c.tissues[0]], means[c.tissues[1]], covariance)[0]
            if c.continuous
            else gaussian_log_density(values, means[c.tissues[0]], covariance)
            for c in classes
        ]
    )
