"""Which values of a group lie far from what the others lead one to expect."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..volume import Array

LIMIT = 3.5
"""A robust z-score beyond this marks an outlier (Iglewicz and Hoaglin 1993)."""
FEWEST = 5
"""Fewer values than this say too little about their spread."""
_FEWEST_IN_A_GROUP = 3
_VALUES_PER_TERM = 3
_LEAST_SPREAD = 0.02  # so that near-identical scans are not flagged for trifles
_KEPT_WITHIN = 3.0


@dataclass(frozen=True)
class Deviations:
    """For each value. Where it is missing, or has too few peers, ``z`` is 0 and ``expected`` NaN."""

    z: Array
    expected: Array


def deviations(values: Array, groups: Sequence[Hashable], covariates: Sequence[Array] = ()) -> Deviations:
    """Hold positive values, on a log scale, against a robust linear model of the others.

    Each of ``groups`` with a few members gets a level of its own. ``covariates`` are taken in their order,
    as far as there are values enough. NaN is unknown, and a value is judged by the covariates that it has.
    """
    found = Deviations(np.zeros(len(values)), np.full(len(values), np.nan))
    known = np.isfinite(values)
    if known.sum() < FEWEST or not (scale := np.median(values[known])) > 0:
        return found
    logs = np.log(np.maximum(values, 1e-3 * scale))
    has = np.isfinite(np.reshape(covariates, (-1, len(values)))).T
    for pattern in np.unique(has[known], axis=0):
        peers, terms = known, list[Array]()
        for covariate, its in zip(covariates, pattern, strict=True):
            left = peers & np.isfinite(covariate)
            count = _levels(groups, left).shape[1] + len(terms) + 1
            if (
                its
                and left.sum() >= max(_VALUES_PER_TERM * count + 2, known.sum() / 2)
                and np.ptp(covariate[left])
            ):
                peers, terms = left, [*terms, covariate]
        design = np.column_stack([_levels(groups, peers), *(t[peers] - t[peers].mean() for t in terms)])
        z, fitted = _studentise(logs[peers], design)
        own = (has == pattern).all(axis=1)
        found.z[own & peers], found.expected[own & peers] = z[own[peers]], np.exp(fitted[own[peers]])
    return found


def _levels(groups: Sequence[Hashable], chosen: Array) -> Array:
    """An intercept and indicators. A very small group is judged with the largest."""
    members = [group for group, its in zip(groups, chosen, strict=True) if its]
    others = [group for group, size in Counter(members).most_common()[1:] if size >= _FEWEST_IN_A_GROUP]
    numbers = {group: number for number, group in enumerate(others, 1)}
    levels = np.eye(len(others) + 1)[[numbers.get(group, 0) for group in members]]
    levels[:, 0] = 1
    return levels


def _studentise(values: Array, design: Array) -> tuple[Array, Array]:
    """Least absolute deviations find the bulk, and each value is compared with a least-squares fit to the
    rest of that bulk."""
    terms, weights = design.shape[1], np.ones(len(values))
    for _ in range(30):
        fit = np.linalg.lstsq(design * weights[:, None], values * weights)[0]
        distances = np.abs(values - design @ fit)
        weights = np.maximum(distances, 1e-3) ** -0.5
    # That fit passes through as many values as it has terms.
    bulk = distances <= _KEPT_WITHIN * max(1.4826 * np.median(np.sort(distances)[terms:]), _LEAST_SPREAD)
    inverse = np.linalg.pinv(design[bulk].T @ design[bulk])
    residuals = values - design @ (inverse @ design[bulk].T @ values[bulk])
    leverage = np.einsum("ij,jk,ik->i", design, inverse, design)
    variance = np.where(bulk, np.maximum(1 - leverage, 1e-6), 1 + leverage)
    freedom = max(bulk.sum() - terms, 1)
    # A small bulk's spread is often too low by chance, so it is widened as Student's t would have it.
    spread = np.sqrt(np.square(residuals[bulk]).sum() / freedom) * (1 + 2 / freedom)
    z = residuals / (max(spread, _LEAST_SPREAD) * np.sqrt(variance))
    return z, values - residuals
