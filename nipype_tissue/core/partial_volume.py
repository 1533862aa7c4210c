"""Tissue fractions, labels and mixel types from a fitted model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .numerics.jit import inline, kernel
from .numerics.threads import run_slabs
from .segmentation.classes import CSF_WM, FIVE_CLASSES, LESION, OUTLIER, VESSEL, VoxelClass, pure
from .segmentation.densities import evaluate, mixture_log_density
from .segmentation.fit import TissueFit
from .tissues import CSF, GM, MIXEL_LABELS, TISSUES, WM
from .volume import Array

__all__ = ["TissueMaps", "estimate_fractions"]

_HOSTS = {VESSEL: CSF, OUTLIER: WM}  # what the label maps call a class that is no tissue
_SPECK = 1e-4  # smaller fractions say nothing, and would triple the size of the compressed files
_FAINTEST_LESION = 0.05  # fainter ones are a haze over all WM, whose sum would pass for a load
_BLOCK = 512


@dataclass(frozen=True, eq=False)
class TissueMaps:
    """Maps on the scan's grid, zero outside the mask."""

    fractions: Array
    """(tissue, i, j, k). They are posteriors if the model has no mixed classes."""
    labels: Array
    """BIDS labels: the tissue with the largest fraction. Vessels count as CSF, and outliers as WM."""
    mixels: Array | None
    """Five-class labels, if the model has mixed classes of GM, WM and CSF."""
    extras: dict[str, Array]
    """The share of each class that holds no tissue, such as vessels."""
    lesions: Array | None = None
    """The part of WM that is lesion, if the model has that class."""


def estimate_fractions(fit: TissueFit) -> TissueMaps:
    """Each voxel's expected share of each tissue: the sum over classes of P(class) E[share | class, y].

    Examples
    --------
    >>> from nipype_tissue.core.segmentation import fit_tissues, initialise
    >>> from nipype_tissue.methods import METHODS
    >>> from nipype_tissue.core.phantoms import folded_brain, simulate
    >>> scan = simulate(folded_brain())
    >>> images, mask = scan.image.with_data(scan.image.data[None]), scan.mask.data
    >>> estimate = fit_tissues(images, mask, initialise(images, mask), METHODS["auto"], noise=[30])
    >>> maps = estimate_fractions(estimate.fit)
    >>> maps.fractions.shape, bool(np.abs(maps.fractions - scan.fractions.data)[:, mask].mean() < 0.05)
    ((3, 48, 56, 44), True)
    """
    lattice, mixed = fit.lattice, [c for c in fit.classes if c.continuous]

    def second_shares(values: Array, channels: Array) -> Array:
        means, covariances = fit.means[:, channels], fit.covariances[:, channels][:, :, channels]
        pairs = [list(c.tissues) for c in mixed]
        return np.stack(
            [
                mixture_log_density(values, means[a], means[b], covariances[[a, b]].mean(axis=0))[1]
                for a, b in pairs
            ]
        )

    shares = fit.shares
    if shares is None:
        shares = evaluate(second_shares, fit.values) if mixed else np.zeros((0, len(lattice)), np.float32)
    fractions = np.empty((len(fit.means), len(lattice)), np.float32)
    labels = np.empty((2, len(lattice)), np.uint8)
    posteriors = np.require(fit.posteriors, np.float32, ["C", "W"])
    run_slabs(
        _unmix, len(lattice), posteriors, shares, *_class_tables(fit.classes), fractions, labels, slabs=32
    )
    extras = {
        c.name: lattice.scatter(p) for c, p in zip(fit.classes, fit.posteriors, strict=True) if not c.tissues
    }
    lesions = None
    if LESION in fit.classes:
        lesions = np.minimum(posteriors[fit.classes.index(LESION)], fractions[WM])
        lesions[lesions < _FAINTEST_LESION] = 0
    has_mixtures = len(fractions) == len(TISSUES) and any(len(c.tissues) > 1 for c in fit.classes)
    fractions = lattice.scatter(fractions)
    return TissueMaps(
        fractions,
        lattice.scatter(labels[0]),
        lattice.scatter(labels[1]) if has_mixtures else None,
        extras,
        lattice.scatter(lesions) if lesions is not None else None,
    )


def _class_tables(classes: Sequence[VoxelClass]) -> tuple[Array, Array, Array]:
    """Each class's tissue fractions at share 0, their slopes in the share, and its tissue and mixel votes."""
    count = len(classes[0].composition)
    base, slopes = np.zeros((2, len(classes), count), np.float32)
    votes = np.zeros((len(classes), count + len(MIXEL_LABELS)), np.float32)
    for row, voxel_class in enumerate(classes):
        if voxel_class.continuous:
            first, second = voxel_class.tissues
            base[row, first], slopes[row, [first, second]] = 1, (-1, 1)
        elif voxel_class.tissues:
            base[row] = voxel_class.composition
        if (host := _HOSTS.get(voxel_class)) is not None:
            votes[row, host] = 1
        if count == len(TISSUES):
            votes[row, count - 1 + _mixel_type(voxel_class if host is None else pure(host))] = 1
    return base, slopes, votes


def _mixel_type(voxel_class: VoxelClass) -> int:
    """The five-class label. CSF/WM has none of its own and counts as CSF/GM."""
    if set(voxel_class.tissues) in ({*CSF_WM.tissues}, {GM, WM, CSF}):
        return MIXEL_LABELS["CSF/GM"]
    return 1 + [c.tissues for c in FIVE_CLASSES].index(voxel_class.tissues)


@kernel
def _unmix(
    start: int,
    stop: int,
    posteriors: Array,
    shares: Array,
    base: Array,
    slopes: Array,
    votes: Array,
    fractions: Array,
    labels: Array,
) -> None:
    """Fill the (tissue, site) fractions, and the two rows of labels: tissues, then mixel types."""
    tissues = len(fractions)
    parts, scores = np.empty((tissues, _BLOCK), np.float32), np.empty((votes.shape[1], _BLOCK), np.float32)
    best, winner = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    for first in range(start, stop, _BLOCK):
        count, mixture = min(_BLOCK, stop - first), 0
        parts.ravel()[:], scores.ravel()[:] = 0, 0
        for c in range(len(posteriors)):
            posterior = posteriors[c, first:]
            for column in range(len(scores)):
                _accumulate(scores[column], votes[c, column], posterior, count)
            for tissue in range(tissues):
                _accumulate(parts[tissue], base[c, tissue], posterior, count)
                if slopes[c, tissue]:
                    part, slope, share = parts[tissue], slopes[c, tissue], shares[mixture, first:]
                    for v in range(count):
                        part[v] += slope * posterior[v] * share[v]
            mixture += slopes[c].any()
        taken, total = best, winner
        taken[:], total[:] = 0, 0
        for tissue in range(tissues):
            # So far, the tissues' scores hold only the classes that are no tissue.
            part, score = parts[tissue], scores[tissue]
            for v in range(count):
                part[v] = part[v] if part[v] > np.float32(_SPECK) else np.float32(0)
                taken[v] += score[v]
                total[v] += part[v]
        for v in range(count):
            best[v] = max(np.float32(1) - taken[v], np.float32(0)) / max(total[v], np.float32(1e-20))
        for tissue in range(tissues):
            part, score, out = parts[tissue], scores[tissue], fractions[tissue, first:]
            for v in range(count):
                out[v] = min(part[v] * best[v], np.float32(1))
                score[v] += out[v]
        _label_largest(scores[:tissues], best, winner, labels[0, first:], count)
        _label_largest(scores[tissues:], best, winner, labels[1, first:], count)


@inline
def _accumulate(sums: Array, factor: np.float32, values: Array, count: int) -> None:
    for v in range(count if factor else 0):
        sums[v] += factor * values[v]


@inline
def _label_largest(scores: Array, best: Array, winner: Array, labels: Array, count: int) -> None:
    """Labels count from 1, and the first of equals wins."""
    best[:], winner[:] = -np.inf, 1
    for row in range(len(scores)):
        score, label = scores[row], np.float32(row + 1)
        for v in range(count):
            winner[v] = max(winner[v], label * np.float32(score[v] > best[v]))
            best[v] = max(best[v], score[v])
    for v in range(count):
        labels[v] = winner[v]
