"""Lesions that appeared, grew or shrank, from the subtraction of two visits.

Intensities here are shares of WM's, and count in the direction in which lesions differ from it.
"""

from collections.abc import Sequence

import numpy as np

from ..numerics.morphology import dilate
from ..tissues import CSF, WM
from ..volume import Array, Box, bounding_box
from ._borders import Borders
from ._reading import Reading
from ._regression import deviation

NEW, ENLARGED, SHRUNK = 1, 2, 3
SMALLEST_ML = 0.014

_SIGMA = 0.8  # voxels
_EDGE, _EDGE_SDS = 0.06, 2.5
_PEAK, _PEAK_IN_A_LESION, _PEAK_SDS = 0.22, 0.13, 4.5
_MISALIGNED_MM = 0.7
_OWN_PART = 0.35
_MOST_CSF, _LEAST_WM = 0.25, 0.25


def changed_lesions(borders: Borders, reading: Reading, lesions: Sequence[Array], *, dark: bool) -> Array:
    """A label image on the halfway grid. ``lesions`` are each visit's own fractions on that grid."""
    from scipy import ndimage

    sites, fractions = borders.sites, borders.fractions
    level = np.float32((-1 if dark else 1) / reading.means[:, WM].mean())
    change = sites.nearby(level * reading.difference, _SIGMA)
    excess = sites.nearby(level * reading.image - np.sign(level), _SIGMA)
    noise = deviation(change[fractions[WM] > 0.9])
    possible = reading.sure & (sites.nearby(1 - fractions[CSF], 1) > 1 - _MOST_CSF)
    white, labels = sites.paint(fractions[WM]), np.zeros(sites.grid.shape, np.uint8)
    fewest = SMALLEST_ML / sites.grid.voxel_ml

    for visit, gained in ((0, -change), (1, change)):
        here, there = excess + gained / 2, excess - gained / 2
        # A lesion that both visits have may differ in brightness, and CSF that gave way is no lesion.
        likely = (gained > np.maximum(_OWN_PART * here, max(_EDGE, _EDGE_SDS * noise))) & (here > 0.1)
        pieces, _ = ndimage.label(sites.paint(likely & possible & (there > -0.15)), np.ones((3, 3, 3)))
        gain, other = sites.paint(gained), sites.paint(there)
        boxes = ndimage.find_objects(pieces)
        for number in np.flatnonzero(np.bincount(sites.take(pieces))[1:] >= fewest):
            box: Box = tuple(slice(max(part.start - 2, 0), part.stop + 2) for part in boxes[number])
            piece = pieces[box] == number + 1
            slope = np.linalg.norm(np.gradient(other[box], sites.grid.spacing[0]), axis=0)
            least = np.interp(lesions[visit][box][piece].max(), (0, 0.8), (_PEAK, _PEAK_IN_A_LESION))
            peak = (gain[box] - _MISALIGNED_MM * slope)[piece].max()
            if peak < max(least, _PEAK_SDS * noise) or white[box][piece].mean() < _LEAST_WM:
                continue
            piece = _core(piece, gain[box], fewest)
            earlier = (lesions[0][box][dilate(piece, 1.5, np.ones(3))] > 0.5).sum() >= fewest / 4
            labels[box][piece] = SHRUNK if visit == 0 else ENLARGED if earlier else NEW
    return labels


def count_lesions(labels: Array) -> list[int]:
    """The connected pieces of each label."""
    from scipy import ndimage

    if not labels.any():
        return [0, 0, 0]
    labels = labels[bounding_box(labels > 0)]
    return [ndimage.label(labels == kind, np.ones((3, 3, 3)))[1] for kind in (NEW, ENLARGED, SHRUNK)]


def _core(piece: Array, gain: Array, fewest: float) -> Array:
    """The piece without the faint rim that smoothing gave it, and without what then breaks off."""
    from scipy import ndimage

    parts, _ = ndimage.label(piece & (gain > _OWN_PART * gain[piece].max()), np.ones((3, 3, 3)))
    core = (np.bincount(parts.ravel()) >= fewest)[parts] & (parts > 0)
    return core if core.any() else piece
