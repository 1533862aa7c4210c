"""How well a segmentation agrees with a reference on the same grid."""

from dataclasses import dataclass

import numpy as np

from ..tissues import MIXEL_NAMES
from ..volume import Array, Volume
from ._surface_distances import surface_distances

_LARGEST_LOOKUP = 1 << 20
_HISTOGRAM_BINS = 128


@dataclass(frozen=True)
class LabelScores:
    """One label's scores. A distance to an absent structure, or a share of one, is NaN."""

    label: int
    dice: float
    jaccard: float
    hausdorff95_mm: float
    mean_surface_distance_mm: float
    reference_ml: float
    result_ml: float
    volume_error_percent: float


@dataclass(frozen=True)
class FractionScores:
    """The RMSE over all maps, and one value per map of each of the rest."""

    rmse: float
    map_rmse: Array
    reference_ml: Array
    result_ml: Array
    volume_error_percent: Array


@dataclass(frozen=True)
class Confusion:
    """``counts[i, j]`` voxels have ``labels[i]`` in the reference and ``labels[j]`` in the result."""

    labels: Array
    counts: Array


def confusion_matrix(reference: Array, result: Array) -> Confusion:
    """Count the voxels of each pair of labels, background included. Labels are any integers.

    Examples
    --------
    >>> confusion = confusion_matrix(np.array([0, 5, 5, 9]), np.array([0, 5, 9, 9]))
    >>> confusion.labels.tolist(), confusion.counts.tolist()
    ([0, 5, 9], [[1, 0, 0], [0, 1, 1], [0, 0, 1]])
    """
    _require_same_shape(reference, result)
    labelled = (reference != 0) | (result != 0)
    pairs = np.stack([reference[labelled], result[labelled]]).astype(np.int64)
    if pairs.min(initial=0) >= 0 and pairs.max(initial=0) < _LARGEST_LOOKUP:
        present = np.bincount(pairs.ravel(), minlength=1) > 0
        present[0] = True
        labels, (rows, columns) = np.flatnonzero(present), (np.cumsum(present) - 1)[pairs]
    else:
        labels = np.union1d(pairs, [0])
        rows, columns = np.searchsorted(labels, pairs)
    counts = np.bincount(rows * len(labels) + columns, minlength=len(labels) ** 2).reshape(len(labels), -1)
    background = np.searchsorted(labels, 0)
    counts[background, background] = reference.size - len(rows)
    return Confusion(labels, counts)


def compare_labels(reference: Volume, result: Volume, *, distances: bool = True) -> list[LabelScores]:
    """Overlap, surface distances and volumes of every label other than 0 that either image has.

    A structure's surface is its voxels with a face on another label or on the image's edge.
    Distances run between their centres, in world millimetres. The 95 % Hausdorff distance is the
    larger of the two directed 95th percentiles, and the mean is over the voxels of both surfaces.

    Examples
    --------
    >>> cube = np.zeros((8, 8, 8), int)
    >>> cube[2:6, 2:6, 2:6] = 7
    >>> (scores,) = compare_labels(Volume(cube, np.eye(4)), Volume(np.roll(cube, 1, 0), np.eye(4)))
    >>> scores.label, scores.dice, scores.hausdorff95_mm
    (7, 0.75, 1.0)
    """
    _require_same_grid(reference, result)
    confusion = confusion_matrix(reference.data, result.data)
    both, true, found = confusion.counts.diagonal(), confusion.counts.sum(1), confusion.counts.sum(0)
    gaps = surface_distances(reference, result) if distances else {}
    return [
        LabelScores(
            label,
            float(2 * both[i] / (true[i] + found[i])),
            float(both[i] / (true[i] + found[i] - both[i])),
            *gaps.get(label, (np.nan, np.nan)),
            reference_ml=float(true[i] * reference.grid.voxel_ml),
            result_ml=float(found[i] * reference.grid.voxel_ml),
            volume_error_percent=float(_percent_error(found[i], true[i])),
        )
        for i, label in enumerate(confusion.labels.tolist())
        if label != 0
    ]


def five_class_scores(reference: Array, result: Array) -> dict[str, float]:
    """PerGood, PerHalf+, PerHalf- and PerFault (Bach Cuadra et al. 2005, section VII-B).

    They are percentages of the voxels that the reference labels, and sum to 100. Labels run from
    1 (CSF) to 5 (WM). PerHalf+ lies above the diagonal of the paper's Table I, whose columns are
    the reference: the result is one class nearer to CSF. An unlabelled result is a fault.

    Examples
    --------
    >>> five_class_scores(np.array([3, 3, 3, 3]), np.array([3, 3, 2, 5]))
    {'PerGood': 50.0, 'PerHalf+': 25.0, 'PerHalf-': 0.0, 'PerFault': 25.0}
    """
    _require_same_shape(reference, result)
    if any(labels.min() < 0 or labels.max() > len(MIXEL_NAMES) for labels in (reference, result)):
        raise ValueError("five-class labels run from 1 to 5, with 0 for the background")
    inside = reference > 0
    if not inside.any():
        raise ValueError("the reference labels no voxel")
    found = result[inside].astype(np.int8)
    steps = np.where(found > 0, reference[inside].astype(np.int8) - found, len(MIXEL_NAMES))
    kinds = {
        "PerGood": steps == 0,
        "PerHalf+": steps == 1,
        "PerHalf-": steps == -1,
        "PerFault": abs(steps) > 1,
    }
    return {name: float(100 * chosen.mean()) for name, chosen in kinds.items()}


def compare_fractions(reference: Volume, result: Volume, mask: Array | None = None) -> FractionScores:
    """RMSE and volumes of fraction maps, (i, j, k) or (tissue, i, j, k).

    Voxels count if they are in ``mask``, or without one if any map of either side is above zero.

    Examples
    --------
    >>> true, found = (Volume(np.full((10, 10, 10), share), np.eye(4)) for share in (0.5, 0.75))
    >>> scores = compare_fractions(true, found)
    >>> scores.rmse, scores.volume_error_percent.round().tolist()
    (0.25, [50.0])
    """
    _require_same_grid(reference, result)
    _require_same_shape(reference.data, result.data)
    true, found = (volume.data.reshape(-1, *reference.grid.shape) for volume in (reference, result))
    inside = (true > 0).any(axis=0) | (found > 0).any(axis=0) if mask is None else mask.astype(bool)
    true, found = true[:, inside].astype(np.float64), found[:, inside].astype(np.float64)
    squares = np.square(found - true).sum(axis=1) / max(true.shape[1], 1)
    true_ml, found_ml = (maps.sum(axis=1) * reference.grid.voxel_ml for maps in (true, found))
    return FractionScores(
        float(np.sqrt(squares.mean())), np.sqrt(squares), true_ml, found_ml, _percent_error(found_ml, true_ml)
    )


def histogram_errors(reference: Array, result: Array, image: Array) -> dict[int, float]:
    """For each reference label, how far the result's histogram of ``image`` is from the reference's.

    The error is the area between the two histograms, as a percentage of the reference's area. It
    puts a number on the comparison of Bach Cuadra et al. (2005), Figure 7.
    """
    _require_same_shape(reference, result)
    inside = (reference != 0) | (result != 0)
    values, true, found = image[inside], reference[inside], result[inside]
    if not values.size:
        return {}
    low, high = np.percentile(values, [0.1, 99.9])
    edges = np.linspace(low, high, _HISTOGRAM_BINS + 1)
    bins = np.searchsorted(edges[1:-1], values)
    errors = {}
    for label in np.unique(true[true != 0]):
        expected, seen = (
            np.bincount(bins[side == label], minlength=_HISTOGRAM_BINS) for side in (true, found)
        )
        errors[int(label)] = float(100 * np.abs(seen - expected).sum() / expected.sum())
    return errors


def _percent_error(found: Array, true: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(true > 0, 100 * (found - true) / true, np.nan)


def _require_same_shape(reference: Array, result: Array) -> None:
    if reference.shape != result.shape:
        raise ValueError(f"the reference has shape {reference.shape} and the result {result.shape}")


def _require_same_grid(reference: Volume, result: Volume) -> None:
    if not reference.grid.matches(result.grid):
        raise ValueError("the reference and the result lie on different grids; resample the result first")
