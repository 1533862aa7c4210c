"""Tissue fractions, labels and mixel types from a fitted model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .numerics.jit import inline, kernel
from .numerics.lanes import WIDTH, Lanes, if_less, load, load_safely, repeated, store, store_first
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
    posteriors, shares = (np.require(rows, np.float32, ["C", "W"]) for rows in (fit.posteriors, shares))
    run_slabs(_unmix, len(lattice), posteriors, shares, *_class_table(fit.classes), fractions, labels)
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


def _class_table(classes: Sequence[VoxelClass]) -> tuple[Array, Array]:
    """Which classes are mixtures, and the matrix that sums a site's terms.

    The terms are the posteriors, then each mixture's times its share. The rows are the tissues' fractions,
    the tissues' votes and the mixel types' votes.
    """
    count, mixtures = len(classes[0].composition), np.flatnonzero([c.continuous for c in classes])
    table = np.zeros((2 * count + len(MIXEL_LABELS), len(classes) + len(mixtures)), np.float32)
    for term, voxel_class in enumerate(classes):
        if voxel_class.continuous:
            first, second = voxel_class.tissues
            table[first, term] = 1
            table[[first, second], len(classes) + mixtures.searchsorted(term)] = -1, 1
        elif voxel_class.tissues:
            table[:count, term] = voxel_class.composition
        if (host := _HOSTS.get(voxel_class)) is not None:
            table[count + host, term] = 1
        if count == len(TISSUES):
            table[2 * count - 1 + _mixel_type(voxel_class if host is None else pure(host)), term] = 1
    return mixtures, table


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
    mixtures: Array,
    table: Array,
    fractions: Array,
    labels: Array,
) -> None:
    """Fill the (tissue, site) fractions, and the two rows of labels: tissues, then mixel types."""
    (classes, sites), (rows, count), tissues = posteriors.shape, table.shape, len(fractions)
    terms, sums = np.zeros(count * WIDTH, np.float32), np.zeros(rows * WIDTH, np.float32)
    for at in range(start, stop, WIDTH):
        for c in range(classes):
            store(terms, WIDTH * c, load_safely(posteriors, c * sites + at))
        for m in range(count - classes):
            share = load_safely(shares, m * sites + at)
            store(terms, WIDTH * (classes + m), load(terms, WIDTH * mixtures[m]) * share)
        total = taken = repeated(0)
        for row in range(rows):
            value = repeated(0)
            for term in range(count):
                value += table[row, term] * load(terms, WIDTH * term)
            if row < tissues:
                value = if_less(_SPECK, value, value, 0)
                total += value
            elif row < 2 * tissues:  # So far, the tissues' votes are those of the classes that are no tissue.
                taken += value
            store(sums, WIDTH * row, value)
        scale = if_less(taken, 1, 1 - taken, 0) / if_less(total, 1e-20, 1e-20, total)
        for tissue in range(tissues):
            part, votes = load(sums, WIDTH * tissue) * scale, WIDTH * (tissues + tissue)
            part = if_less(part, 1, part, 1)
            store_first(fractions, tissue * sites + at, part, stop - at)
            store(sums, votes, load(sums, votes) + part)
        for kind in range(2):
            store(terms, 0, _largest(sums, (1 + kind) * tissues, rows if kind else 2 * tissues))
            for v in range(min(WIDTH, stop - at)):
                labels[kind, at + v] = terms[v]


@inline
def _largest(scores: Array, first: int, end: int) -> Lanes:
    """Which of these rows of lanes, counted from 1. The first of equals wins."""
    best, winner = repeated(-1), repeated(1)
    for row in range(first, end):
        score = load(scores, WIDTH * row)
        best, winner = if_less(best, score, score, best), if_less(best, score, row - first + 1, winner)
    return winner
