"""Smoothing: separable filters on threads, and soft thresholds."""

from collections.abc import Sequence

import numpy as np

from ._jit import kernel
from ._threads import run_slabs
from .volume import Array


def gaussian(data: Array, sigma: float | Sequence[float] | Array, *, out: Array | None = None) -> Array:
    """Smooth a 3-D array; ``sigma`` is in voxels, one value or one per axis. Edges are repeated."""
    return separable(data, [_gaussian_taps(float(s)) for s in np.broadcast_to(sigma, 3)], out=out)


def separable(data: Array, taps: Sequence[Array], *, out: Array | None = None) -> Array:
    """Correlate a 3-D array with one odd-length filter per axis, in float32. Edges are repeated.

    ``out`` must be another contiguous array than ``data``.
    """
    source = np.require(data, np.float32, ["C", "W"])
    out = np.empty_like(source) if out is None else out
    run_slabs(_filter_planes, len(source), source, *(np.array(t, np.float32) for t in taps), out)
    return out


def ramp(values: Array, zero: float, one: float) -> Array:
    """A smooth threshold: 0 at ``zero`` and 1 at ``one``, straight between them and flat beyond."""
    return np.clip((values - zero) / (one - zero), 0, 1)


class PlaneSmoother:
    """A Gaussian filter for some planes of a stack, for a caller that runs its own slabs."""

    def __init__(self, sigma: float) -> None:
        self._taps = np.array(_gaussian_taps(sigma), np.float32)

    def __call__(self, start: int, stop: int, stack: Array, out: Array) -> None:
        for source, target in zip(stack, out, strict=True):
            _filter_planes(start, stop, source, self._taps, self._taps, self._taps, target)


def _gaussian_taps(sigma: float) -> Array:
    radius = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-6)) ** 2)
    return taps / taps.sum()


@kernel
def _filter_planes(
    start: int, stop: int, source: Array, taps0: Array, taps1: Array, taps2: Array, out: Array
) -> None:
    """All three passes for one plane at a time, so that the volume crosses the memory bus once."""
    n0, n1, n2 = source.shape
    reach0, reach1, reach2 = len(taps0) // 2, len(taps1) // 2, len(taps2) // 2
    plane = np.empty((n1, n2), np.float32)
    padded = np.empty(n2 + 2 * reach2, np.float32)
    centre = padded[reach2:]
    for i in range(start, stop):
        flat = plane.reshape(n1 * n2)
        flat[:] = 0
        for t in range(len(taps0)):
            weight, layer = taps0[t], source[min(max(i + t - reach0, 0), n0 - 1)].reshape(n1 * n2)
            for v in range(n1 * n2):
                flat[v] += weight * layer[v]
        for j in range(n1):
            padded[:] = 0
            for t in range(len(taps1)):
                weight, near = taps1[t], min(max(j + t - reach1, 0), n1 - 1)
                for k in range(n2):
                    centre[k] += weight * plane[near, k]
            for k in range(reach2):
                padded[k] = centre[0]
                centre[n2 + k] = centre[n2 - 1]
            for k in range(n2):
                out[i, j, k] = 0
            for t in range(len(taps2)):
                weight, shifted = taps2[t], padded[t:]
                for k in range(n2):
                    out[i, j, k] += weight * shifted[k]
