"""Highest confidence first: always change the least stable site (Mat 2009, section 3.4)."""

import numpy as np

from ..numerics.jit import inline, kernel
from ..volume import Array
from ._spatial import SpatialPrior
from .lattice import Lattice

_LEAST_GAIN = 1e-4  # a smaller one may be round-off, and could be undone and redone for ever


def highest_confidence_first(lattice: Lattice, prior: SpatialPrior, evidence: Array, state: Array) -> None:
    """Set the (class, site) indicators in ``state`` to a local maximum of the posterior.

    A site whose state is all zero is uncommitted, and has no say in its neighbours' classes.
    The order is the algorithm, so this runs on one thread.
    """
    offsets, weights = prior.stencil(lattice)
    labels = np.full(len(lattice), -1, np.int8)
    for number, row in enumerate(state):
        labels[row > 0.5] = number
    scores, rewards = np.array(evidence.T, np.float32, order="C"), np.array(prior.rewards, np.float32)
    _commit_all(lattice.cells, lattice.site_at, offsets, weights, rewards, scores, labels)
    np.equal(labels, np.arange(len(state), dtype=np.int8)[:, None], out=state)


@inline
def _urgency(scores: Array, site: int, label: int) -> tuple[np.float32, int]:
    """Minus the stability, or -1 if the site is to stay as it is; and its best class."""
    best, second, choice = scores[site, 0], np.float32(-np.inf), 0
    for c in range(1, scores.shape[1]):
        if scores[site, c] > best:
            best, second, choice = scores[site, c], best, c
        else:
            second = max(second, scores[site, c])
    if label < 0:
        return np.float32(best - second), choice
    gain = np.float32(best - scores[site, label])
    return (gain if gain > _LEAST_GAIN else np.float32(-1)), choice


@inline
def _place(keys: Array, sites: Array, slots: Array, size: int, slot: int, site: int, key: np.float32) -> None:
    """Put ``site`` into the four-way max-heap, starting at the free ``slot``."""
    while slot > 0 and keys[(slot - 1) // 4] < key:
        parent = (slot - 1) // 4
        keys[slot], sites[slot] = keys[parent], sites[parent]
        slots[sites[slot]], slot = slot, parent
    while 4 * slot + 1 < size:
        child = 4 * slot + 1
        for other in range(child + 1, min(child + 4, size)):
            child = other if keys[other] > keys[child] else child
        if not keys[child] > key:
            break
        keys[slot], sites[slot] = keys[child], sites[child]
        slots[sites[slot]], slot = slot, child
    keys[slot], sites[slot], slots[site] = key, site, slot


@kernel
def _commit_all(
    cells: Array, site_at: Array, offsets: Array, weights: Array, rewards: Array, scores: Array, labels: Array
) -> None:
    """Mat (2009), equations 3.29 to 3.31. ``scores`` (site, class) are the negated local energies."""
    count, classes = scores.shape
    keys, sites, slots = np.empty(count, np.float32), np.empty(count, np.int32), np.empty(count, np.int32)
    size = 0
    for site in range(count):
        for n in range(len(offsets)):
            near = site_at[cells[site] + offsets[n]]
            if near >= 0 and labels[near] >= 0:
                for c in range(classes):
                    scores[site, c] += weights[n] * rewards[c, labels[near]]
        slots[site] = -1
        key = _urgency(scores, site, labels[site])[0]
        if key >= 0:
            size += 1
            _place(keys, sites, slots, size, size - 1, site, key)
    while size > 0:
        site = sites[0]
        size -= 1
        _place(keys, sites, slots, size, 0, sites[size], keys[size])
        slots[site], old = -1, labels[site]
        key, new = _urgency(scores, site, old)
        if key < 0:
            continue
        labels[site] = new
        for n in range(len(offsets)):
            near = site_at[cells[site] + offsets[n]]
            if near < 0:
                continue
            for c in range(classes):
                lost = rewards[c, old] if old >= 0 else np.float32(0)
                scores[near, c] += weights[n] * (rewards[c, new] - lost)
            key, slot = _urgency(scores, near, labels[near])[0], slots[near]
            if slot < 0 and key >= 0:
                slot, size = size, size + 1
            if slot >= 0:
                _place(keys, sites, slots, size, slot, near, key)
