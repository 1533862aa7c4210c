"""Tissue fractions, labels and mixel types from a fitted model."""

from dataclasses import dataclass

import numpy as np

from ._threads import run_slabs
from .segmentation.classes import CSF_WM, FIVE_CLASSES, OUTLIER, VESSEL, VoxelClass, first_largest, pure
from .segmentation.densities import evaluate, mixture_log_density
from .segmentation.fit import TissueFit
from .tissues import CSF, GM, WM
from .volume import Array

__all__ = ["TissueMaps", "estimate_fractions"]

_HOSTS = {VESSEL: CSF, OUTLIER: WM}  # what the label maps call a class that is no tissue


@dataclass(frozen=True, eq=False)
class TissueMaps:
    """Maps on the scan's grid, zero outside the mask."""

    fractions: Array
    """(tissue, i, j, k). They are posteriors if the model has no mixed classes."""
    labels: Array
    """BIDS labels: the tissue with the largest fraction. Vessels count as CSF, and outliers as WM."""
    mixels: Array | None
    """Five-class labels, if the model has mixed classes."""
    extras: dict[str, Array]
    """The share of each class that holds no tissue, such as vessels."""


def estimate_fractions(fit: TissueFit) -> TissueMaps:
    """Each voxel's expected share of each tissue: the sum over classes of P(class) E[share | class, y]."""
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

    shares = dict(zip(mixed, evaluate(second_shares, fit.values), strict=True)) if mixed else {}
    fractions = np.zeros((3, len(lattice)), np.float32)
    labels, mixels = np.empty((2, len(lattice)), np.uint8)
    types = np.array([_mixel_type(c) for c in fit.classes], np.uint8)

    def fill(start: int, stop: int) -> None:
        part, posteriors = fractions[:, start:stop], fit.posteriors[:, start:stop]
        for voxel_class, posterior in zip(fit.classes, posteriors, strict=True):
            if voxel_class.continuous:
                first, second = voxel_class.tissues
                share = shares[voxel_class][start:stop]
                part[first] += posterior * (1 - share)
                part[second] += posterior * share
            else:
                for tissue in voxel_class.tissues:
                    part[tissue] += posterior * np.float32(voxel_class.composition[tissue])
        # Specks of a millionth say nothing, and would triple the size of the compressed files.
        part *= part > 1e-4
        tissue_share = 1 - posteriors[types == 0].sum(axis=0)
        part *= np.maximum(tissue_share, 0) / np.maximum(part.sum(axis=0), np.float32(1e-20))
        np.minimum(part, 1, out=part)
        kinds = np.stack([posteriors[types == kind].sum(axis=0) for kind in range(1, 6)])
        for voxel_class, posterior in zip(fit.classes, posteriors, strict=True):
            if (host := _HOSTS.get(voxel_class)) is not None:
                part = part + np.outer(np.arange(3) == host, posterior)
                kinds[_mixel_type(pure(host)) - 1] += posterior
        labels[start:stop] = first_largest(part) + 1
        mixels[start:stop] = first_largest(kinds) + 1

    run_slabs(fill, len(lattice), slabs=max(16, len(lattice) >> 16))
    extras = {
        c.name: lattice.scatter(p) for c, p in zip(fit.classes, fit.posteriors, strict=True) if not c.tissues
    }
    has_mixtures = any(len(c.tissues) > 1 for c in fit.classes)
    return TissueMaps(
        lattice.scatter(fractions),
        lattice.scatter(labels),
        lattice.scatter(mixels) if has_mixtures else None,
        extras,
    )


def _mixel_type(voxel_class: VoxelClass) -> int:
    """The five-class label, or 0 for no tissue. CSF/WM has none of its own and counts as CSF/GM."""
    if not voxel_class.tissues:
        return 0
    if set(voxel_class.tissues) in ({*CSF_WM.tissues}, {GM, WM, CSF}):
        return 2
    return 1 + [c.tissues for c in FIVE_CLASSES].index(voxel_class.tissues)
