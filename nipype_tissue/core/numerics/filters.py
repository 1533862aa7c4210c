"""Smoothing: separable filters on threads, and soft thresholds."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..volume import Array
from .jit import inline, kernel
from .lanes import WIDTH, flattened, load, load_safely, repeated, store, store_first
from .threads import run_slabs, slab_count


def gaussian(data: Array, sigma: float | Sequence[float] | Array, *, out: Array | None = None) -> Array:
    """Smooth a 3-D array; ``sigma`` is in voxels, one value or one per axis. Edges are repeated."""
    return separable(data, [_gaussian_taps(float(s)) for s in np.broadcast_to(sigma, 3)], out=out)


def separable(data: Array, taps: Sequence[Array], *, out: Array | None = None) -> Array:
    """Correlate a 3-D array with one odd-length filter per axis, in float32. Edges are repeated.

    ``out`` must be another contiguous array than ``data``.
    """
    source = np.require(data, np.float32, ["C", "W"])
    out = np.empty_like(source) if out is None else out
    filters = (np.array(t, np.float32) for t in taps)
    run_slabs(_filter_planes, len(source), source[None], *filters, out[None], slabs=slab_count(out.size))
    return out


def ramp(values: Array, zero: float, one: float) -> Array:
    """A smooth threshold: 0 at ``zero`` and 1 at ``one``, straight between them and flat beyond."""
    return np.clip((values - zero) / (one - zero), 0, 1)


class PlaneSmoother:
    """A Gaussian filter for some planes of a stack, for a caller that runs its own slabs."""

    def __init__(self, sigma: float) -> None:
        self._taps = np.array(_gaussian_taps(sigma), np.float32)

    def __call__(self, start: int, stop: int, stack: Array, out: Array) -> None:
        _filter_planes(start, stop, stack, self._taps, self._taps, self._taps, out)


@lru_cache(256)
def _gaussian_taps(sigma: float) -> Array:
    radius = int(3 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(sigma, 1e-6)) ** 2)
    return taps / taps.sum()


@inline
def _correlate(source: Array, offsets: Array, taps: Array, count: int, out: Array) -> None:
    """``out[v] = taps @ source[offsets + v]``, flat. ``out`` needs room for four more vectors."""
    whole = min(count, source.size - offsets[len(taps) - 1] - 4 * WIDTH + 1)
    done = 0
    for v in range(0, whole, 4 * WIDTH):
        a = b = c = d = repeated(0)
        for t in range(len(taps)):
            weight, at = taps[t], offsets[t] + v
            a, b = a + weight * load(source, at), b + weight * load(source, at + WIDTH)
            c, d = c + weight * load(source, at + 2 * WIDTH), d + weight * load(source, at + 3 * WIDTH)
        store(out, v, a)
        store(out, v + WIDTH, b)
        store(out, v + 2 * WIDTH, c)
        store(out, v + 3 * WIDTH, d)
        done = v + 4 * WIDTH
    for v in range(done, count, WIDTH):
        a = repeated(0)
        for t in range(len(taps)):
            a += taps[t] * load_safely(source, offsets[t] + v)
        store(out, v, a)


@kernel
def _filter_planes(
    start: int, stop: int, stack: Array, taps0: Array, taps1: Array, taps2: Array, out: Array
) -> None:
    """All three passes for one plane at a time, so that the volume crosses the memory bus once."""
    channels, n0, n1, n2 = stack.shape
    reach0, reach1, reach2 = len(taps0) // 2, len(taps1) // 2, len(taps2) // 2
    width = -(-(n2 + 2 * reach2) // WIDTH) * WIDTH
    room = (n1 + 2 * reach1) * width + 4 * WIDTH + 2 * reach2
    plane, padded = np.zeros(room, np.float32), np.zeros(room, np.float32)
    flat = flattened(stack)
    offsets = np.empty(len(taps0) + len(taps1) + len(taps2), np.int64)
    for channel in range(channels):
        for i in range(start, stop):
            for t in range(len(taps0)):
                offsets[t] = (channel * n0 + min(max(i + t - reach0, 0), n0 - 1)) * n1 * n2
            _correlate(flat, offsets, taps0, n1 * n2, plane)
            for j in range(n1 + 2 * reach1):
                row = min(max(j - reach1, 0), n1 - 1) * n2
                for k in range(0, reach2, WIDTH):
                    store(padded, j * width + k, repeated(plane[row]))
                for k in range(0, n2, WIDTH):
                    store(padded, j * width + reach2 + k, load(plane, row + k))
                for k in range(0, reach2, WIDTH):
                    store(padded, j * width + reach2 + n2 + k, repeated(plane[row + n2 - 1]))
            for t in range(len(taps1)):
                offsets[t] = t * width
            _correlate(padded, offsets, taps1, n1 * width, plane)
            for t in range(len(taps2)):
                offsets[t] = t
            _correlate(plane, offsets, taps2, n1 * width, padded)
            for j in range(n1):
                row = ((channel * n0 + i) * n1 + j) * n2
                for k in range(0, n2, WIDTH):
                    store_first(out, row + k, load(padded, j * width + k), n2 - k)
