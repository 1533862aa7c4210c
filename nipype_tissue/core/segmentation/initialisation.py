"""A first guess at the tissues, named by priors and contrast and never by sort order."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..numerics.threads import run_chunks, side_by_side
from ..tissues import CONTRAST_MEANS, CSF
from ..volume import Array, Volume
from .bias import BiasField, rough_field
from .channels import observe, sampling_lattice
from .lattice import Lattice
from .priors import Priors, complete, sample
from .thresholds import kmeans, nearest_centre, otsu_thresholds, principal_component

_SAMPLING_MM = 3.0
_EDGE_MM = 4.0
_EXPLAINED = 0.1  # share of the local variance below which priors say nothing of this scan

_Rule = Callable[[Array], Array]
"""Gives the index of a class for each of some (channel, site) values."""


def initialise(
    images: Volume,
    mask: Array,
    *,
    strategy: str = "kmeans",
    contrasts: Sequence[str] = ("T1w",),
    priors: Priors | None = None,
    flatten: bool = False,
) -> Array:
    """BIDS labels for the voxels of ``mask`` in a (channel, i, j, k) stack.

    Parameters
    ----------
    strategy
        ``otsu`` thresholds the channels' principal component, and ``kmeans`` clusters them.
        ``priors`` takes each tissue's mean where the priors expect it; with none, it is ``kmeans``.
    contrasts
        Of the first channels. Without priors they tell which cluster is which tissue.
    flatten
        Divide by a stiff bias field first.

    Returns
    -------
    ndarray
        uint8 (i, j, k): 1 GM, 2 WM, 3 CSF, and 0 outside the mask.

    Examples
    --------
    >>> from nipype_tissue.core.phantoms import folded_brain, simulate
    >>> scan = simulate(folded_brain())
    >>> images, mask = scan.image.with_data(scan.image.data[None]), scan.mask.data
    >>> labels = initialise(images, mask, strategy="otsu")
    >>> bool((labels == scan.labels.data)[mask].mean() > 0.9)
    True
    """

    def all_voxels() -> tuple[Lattice, Array]:
        lattice = Lattice(mask, images.grid)
        return lattice, observe(images.data, lattice)

    def learn() -> tuple[list[BiasField], _Rule]:
        lattice = sampling_lattice(mask, images.grid, _SAMPLING_MM)
        values = observe(images.data, lattice)
        expected = None if priors is None else sample(complete(priors.tissues), lattice)
        fields = [rough_field(channel, lattice, expected) for channel in values] if flatten else []
        for channel, field in zip(values, fields, strict=False):
            channel /= np.exp(field.logs)
        whole = np.isfinite(values).all(axis=0)
        if expected is not None:
            # At the mask's edge, what the priors call CSF is often bone.
            expected[CSF] *= lattice.interior()
            expected = expected.compress(whole, axis=1)
        return fields, _rule(values.compress(whole, axis=1), expected, strategy, contrasts)

    learnt, observed = side_by_side(learn, all_voxels)
    (fields, classify), (lattice, values) = learnt, observed
    for channel, field in zip(values, fields, strict=False):
        field.remove(channel, lattice)
    labels = run_chunks(lambda part: classify(values[:, part]).astype(np.uint8) + 1, len(lattice))
    return lattice.scatter(np.concatenate(labels))


def _rule(values: Array, expected: Array | None, strategy: str, contrasts: Sequence[str]) -> _Rule:
    """From (channel, site) samples with no gaps, and the (tissue, site) priors at them."""
    scale = values.std(axis=1)
    if strategy == "priors" and expected is not None:
        return partial(nearest_centre, centres=_expected_means(values, expected), scale=scale)
    if strategy == "otsu":
        cluster = _otsu_rule(values, scale)
    else:
        cluster = partial(nearest_centre, centres=kmeans(values), scale=scale)
    tissues = _name_clusters(values, cluster(values), contrasts, expected)
    return lambda seen: tissues[cluster(seen)]


def _otsu_rule(values: Array, scale: Array) -> _Rule:
    weights = principal_component(values)
    thresholds = otsu_thresholds(weights @ values)
    centres = _cluster_means(values, thresholds.searchsorted(weights @ values))

    def cluster(seen: Array) -> Array:
        clusters, gaps = thresholds.searchsorted(weights @ seen), np.isnan(seen).any(axis=0)
        clusters[gaps] = nearest_centre(seen[:, gaps], centres, scale)
        return clusters

    return cluster


def priors_fit(images: Volume, mask: Array, priors: Priors) -> bool:
    """Whether the priors explain enough of some channel's intensities to be of this brain."""
    # The network has read this very image, and is needed most where that has little contrast.
    if priors.atlas:
        return priors.atlas.is_a_brain()
    lattice = sampling_lattice(mask, images.grid, _SAMPLING_MM)
    expected = sample(complete(priors.tissues), lattice)
    for channel in observe(images.data, lattice):
        channel /= np.exp(rough_field(channel, lattice, expected).logs)
        seen = np.isfinite(channel)
        if _explained(channel[seen], expected[:, seen]) > _EXPLAINED:
            return True
        # On T2w, the dark bone and dura at the mask's edge are the opposite of the CSF expected there.
        seen &= lattice.enclosure(_EDGE_MM) > 0.95
        if seen.any() and _explained(channel[seen], expected[:, seen]) > 2.5 * _EXPLAINED:
            return True
    return False


def _explained(values: Array, expected: Array) -> float:
    """The share of the values' variance that (tissue, site) priors account for."""
    target = np.minimum(values, np.quantile(values, 0.99))
    residuals = target - expected.T @ np.linalg.lstsq(expected.T, target, rcond=None)[0]
    return 1 - float(np.var(residuals)) / max(float(np.var(target)), 1e-30)


def _expected_means(values: Array, expected: Array) -> Array:
    """Each tissue's median where the priors are surest of it, which spares it the mixed voxels."""
    samples = [values[:, prior >= np.median(prior[prior >= 0.5 * prior.max()])] for prior in expected]
    return np.array([np.median(sample, axis=1) for sample in samples])


def _cluster_means(values: Array, clusters: Array) -> Array:
    return np.array([values[:, (clusters == c) | (c not in clusters)].mean(axis=1) for c in range(3)])


def _name_clusters(values: Array, clusters: Array, contrasts: Sequence[str], expected: Array | None) -> Array:
    """The tissue of each cluster: the pairing that agrees best with the priors, or else the contrasts."""
    if expected is not None:
        agreement = np.array([np.bincount(clusters, prior, 3) for prior in expected], float).T
        agreement /= np.sqrt(np.outer(agreement.sum(axis=1), agreement.sum(axis=0))) + 1e-9
    else:
        typical = np.zeros((3, len(values)))
        for channel, contrast in zip(typical.T, contrasts, strict=False):
            channel[:] = CONTRAST_MEANS.get(contrast, 0)
        if not typical.any():
            typical[:, 0] = CONTRAST_MEANS["T1w"]
        found, typical = (
            (m - m.mean(axis=0)) / (m.std(axis=0) + 1e-30)
            for m in (_cluster_means(values, clusters), typical)
        )
        agreement = found @ typical.T
    return np.array(max(itertools.permutations(range(3)), key=lambda order: agreement[range(3), order].sum()))
