"""Split intensities into clusters with no model: multi-level Otsu and K-means."""

import numpy as np

from ..numerics.threads import run_chunks
from ..volume import Array
from .classes import first_largest

_BINS = 256
_TAIL = 0.005  # clipped from each end, or vessels would take a cluster of their own
_MAX_SAMPLES = 200_000


def _clip_tails(values: Array) -> Array:
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL], axis=-1, keepdims=True)
    return np.clip(values, low, high)


def otsu_thresholds(values: Array, classes: int = 3) -> Array:
    """The ``classes - 1`` thresholds with the greatest between-class variance (Otsu 1979, equation 18).

    The search over a 256-bin histogram is exact, by dynamic programming.

    >>> otsu_thresholds(np.repeat([0.0, 100.0, 256.0], 50)).searchsorted([0, 100, 256])
    array([0, 1, 2])
    """
    counts, edges = np.histogram(_clip_tails(np.ravel(values).astype(np.float64)), _BINS)
    return histogram_thresholds(counts, edges, classes)


def histogram_thresholds(counts: Array, edges: Array, classes: int) -> Array:
    """Otsu's thresholds, among the edges of a histogram with even bins."""
    mass, moment = (np.concatenate([[0], np.cumsum(x)]) for x in (counts, counts * np.arange(len(counts))))
    between = mass - mass[:, None]
    gain = np.where(
        between > 0, np.square(moment - moment[:, None].astype(float)) / np.maximum(between, 1), 0
    )
    return edges[best_partition(gain, classes)[1:-1]]


def best_partition(gain: Array, classes: int) -> Array:
    """Edges of the ``classes`` intervals with the most gain; ``gain[a, b]`` is that of bins a to b - 1."""
    gain = np.where(np.tri(len(gain), dtype=bool), -np.inf, gain)
    best, choices = gain[0], []
    for _ in range(classes - 1):
        totals = best[:, None] + gain
        choices.append(totals.argmax(axis=0))
        best = totals.max(axis=0)
    cuts = [len(gain) - 1]
    for choice in reversed(choices):
        cuts.append(choice[cuts[-1]])
    return np.array([0, *cuts[::-1]])


def principal_component(values: Array) -> Array:
    """The direction in which standardised (channel, sample) values vary most, as a weight per channel."""
    spread = values.std(axis=1) + 1e-30
    direction = np.linalg.eigh(np.atleast_2d(np.cov(values / spread[:, None])))[1][:, -1]
    return direction * np.copysign(1, direction[0]) / spread


def kmeans(values: Array, classes: int = 3) -> Array:
    """The (class, channel) centres of (channel, sample) values, by Lloyd's algorithm.

    Channels are standardised. The start is Otsu's split of their principal component, not chance.
    """
    values = _clip_tails(values[:, :: 1 + values.shape[1] // _MAX_SAMPLES].astype(np.float64))
    component = principal_component(values) @ values
    labels = otsu_thresholds(component, classes).searchsorted(component)
    centres = np.tile(values.mean(axis=1), (classes, 1))
    for _ in range(100):
        counts = np.bincount(labels, minlength=classes)[:, None]
        sums = np.stack([np.bincount(labels, channel, classes) for channel in values], axis=1)
        centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
        previous, labels = labels, nearest_centre(values, centres, values.std(axis=1))
        if np.array_equal(previous, labels):
            break
    return centres


def nearest_centre(values: Array, centres: Array, scale: Array) -> Array:
    """Index of the centre nearest to each sample, in units of ``scale``, over the channels it has."""
    weights = (1 / (scale + 1e-30)).astype(values.dtype)[:, None]

    def nearest(part: slice) -> Array:
        gaps = np.square((values[:, part] - centres.astype(values.dtype)[:, :, None]) * weights)
        return first_largest(-np.fmax(gaps, 0).sum(axis=1))  # fmax turns NaN into 0

    return np.concatenate(run_chunks(nearest, values.shape[1]))
