"""One pass of a Markov random field solver over the sites: mean field, or ICM."""

from collections.abc import Sequence

import numpy as np

from ..numerics.jit import inline, kernel
from ..numerics.lanes import (
    WIDTH,
    counting,
    exp,
    if_equal,
    if_less,
    load,
    load_safely,
    prefetch,
    repeated,
    store,
    store_first,
)
from ..numerics.threads import run_slabs
from ..volume import Array
from ._spatial import SpatialPrior
from .lattice import Lattice

_BLOCK = 256  # sites at a time: their sums and scores stay in the first-level cache
_STEP = 4 * WIDTH
_ROW = _BLOCK + _STEP  # a class's room in those, with some for the lanes past the last site
_SLAB_SITES = 1 << 14


def sweep(
    lattice: Lattice,
    prior: SpatialPrior,
    evidence: Array,
    state: Array,
    *,
    hard: bool = False,
    out: Array | None = None,
    sets: Sequence[tuple[int, int]] = (),
) -> None:
    """Update ``state`` (class, site) in place from the log ``evidence`` and the neighbours' states.

    Each site gets its class probabilities given its neighbours (mean field; Zhang 1992), or with
    ``hard`` an indicator of the likeliest class (iterated conditional modes; Besag 1986).
    With ``out``, the result goes there and ``state`` stays as it is. ``sets`` limits the pass to some
    of the lattice's independent sets.
    """
    offsets, weights = prior.stencil(lattice)
    rewards = np.array(prior.rewards, np.float32)
    field = lattice.cells, lattice.site_at, offsets, weights, rewards
    arrays = np.ascontiguousarray(evidence, np.float32), state, hard, state if out is None else out
    for first, stop in sets or lattice.independent_sets(prior.neighbours):
        bounds = lattice.parity_bounds[(lattice.parity_bounds >= first) & (lattice.parity_bounds <= stop)]
        slabs = 1 + (stop - first) // _SLAB_SITES
        run_slabs(_update_slabs, slabs, slabs, bounds, *field, *arrays, slabs=1 + slabs // 4)


@kernel
def _update_slabs(
    start: int,
    stop: int,
    slabs: int,
    bounds: Array,
    cells: Array,
    site_at: Array,
    offsets: Array,
    weights: Array,
    rewards: Array,
    evidence: Array,
    state: Array,
    hard: bool,
    result: Array,
) -> None:
    """A slab holds the same part of each parity, since those sites share most of their neighbours."""
    sums, scores = np.zeros(len(evidence) * _ROW, np.float32), np.zeros(len(evidence) * _ROW, np.float32)
    for slab in range(start, stop):
        for parity in range(len(bounds) - 1):
            origin, size = bounds[parity], bounds[parity + 1] - bounds[parity]
            end = origin + size * (slab + 1) // slabs
            for first in range(origin + size * slab // slabs, end, _BLOCK):
                count = min(_BLOCK, end - first)
                _sum_neighbours(cells, first, count, site_at, offsets, weights, state, sums)
                _score(evidence, first, count, rewards, sums, scores)
                _normalise(scores, hard, result, first, count)


@inline
def _sum_neighbours(
    cells: Array,
    first: int,
    count: int,
    site_at: Array,
    offsets: Array,
    weights: Array,
    state: Array,
    sums: Array,
) -> None:
    """Each class's weighted sum over the neighbours of ``count`` sites.

    Along an unbroken row of the mask, the sites of a parity follow each other, and so do their
    neighbours on any one side. Those are read as runs, not one by one.
    """
    for at in range(0, len(sums), WIDTH):
        store(sums, at, repeated(0))
    start = 0
    while start < count and len(offsets):
        origin, stop = cells[first + start] - 2 * start, start + 1
        for leap in 16, 4, 1:
            last = stop + leap - 1
            while last < count and cells[np.uint64(first + last)] == origin + 2 * last:
                stop, last = last + 1, last + leap
        following = cells[np.uint64(min(first + stop, len(cells) - 1))]
        for n in range(len(offsets)):
            v, side, weight = start, origin + offsets[n], weights[n]
            prefetch(site_at, following + offsets[n])
            prefetch(site_at, following + offsets[n] + 2 * (stop - start - 1))
            while v < stop:
                site, end = site_at[np.uint64(side + 2 * v)], stop
                if site < 0:
                    v += 1
                    continue
                while site_at[np.uint64(side + 2 * (end - 1))] != site + end - 1 - v:
                    end -= 1
                _add_run(state, site, weight, sums, v, end)
                v = end
        start = stop


@inline
def _add_run(state: Array, site: int, weight: np.float32, sums: Array, start: int, stop: int) -> None:
    """Add the states from ``site`` on to each class's sums from ``start`` to ``stop``."""
    classes, sites = state.shape
    at = start
    while at < stop and site + _STEP <= sites:
        left = stop - at - counting(0)
        w0, w1 = if_less(0, left, weight, 0), if_less(WIDTH, left, weight, 0)
        w2, w3 = if_less(2 * WIDTH, left, weight, 0), if_less(3 * WIDTH, left, weight, 0)
        source, to = site, at
        while to < len(sums):
            store(sums, to, load(sums, to) + w0 * load(state, source))
            store(sums, to + WIDTH, load(sums, to + WIDTH) + w1 * load(state, source + WIDTH))
            store(sums, to + 2 * WIDTH, load(sums, to + 2 * WIDTH) + w2 * load(state, source + 2 * WIDTH))
            store(sums, to + 3 * WIDTH, load(sums, to + 3 * WIDTH) + w3 * load(state, source + 3 * WIDTH))
            prefetch(state, source + 4 * _STEP)
            prefetch(state, source + 4 * _STEP + 2 * WIDTH)
            source, to = source + sites, to + _ROW
        at, site = at + _STEP, site + _STEP
    for v in range(stop - at):  # Lanes would pass the end of the array.
        for c in range(classes):
            sums[c * _ROW + at + v] += weight * state[c, site + v]


@inline
def _score(evidence: Array, first: int, count: int, rewards: Array, sums: Array, scores: Array) -> None:
    classes, sites = evidence.shape
    for c in range(classes):
        for at in range(0, count, _STEP):
            own = c * sites + first + at
            prefetch(evidence, own + _BLOCK)
            prefetch(evidence, own + _BLOCK + 2 * WIDTH)
            s0, s1 = load_safely(evidence, own), load_safely(evidence, own + WIDTH)
            s2, s3 = load_safely(evidence, own + 2 * WIDTH), load_safely(evidence, own + 3 * WIDTH)
            for other in range(classes):
                reward, near = repeated(rewards[c, other]), other * _ROW + at
                s0, s1 = s0 + reward * load(sums, near), s1 + reward * load(sums, near + WIDTH)
                s2 += reward * load(sums, near + 2 * WIDTH)
                s3 += reward * load(sums, near + 3 * WIDTH)
            store(scores, c * _ROW + at, s0)
            store(scores, c * _ROW + at + WIDTH, s1)
            store(scores, c * _ROW + at + 2 * WIDTH, s2)
            store(scores, c * _ROW + at + 3 * WIDTH, s3)


@inline
def _normalise(scores: Array, hard: bool, result: Array, first: int, count: int) -> None:
    """Scores become probabilities, or indicators of the first of the largest."""
    classes, sites = result.shape
    for at in range(0, count, WIDTH):
        best, total = load(scores, at), repeated(0)
        for c in range(1, classes):
            score = load(scores, c * _ROW + at)
            best = if_less(best, score, score, best)
        for c in range(classes):
            score = load(scores, c * _ROW + at)
            share = if_equal(score, best, 1 - total, 0) if hard else exp(score - best)
            store(scores, c * _ROW + at, share)
            prefetch(result, c * sites + first + at + _BLOCK)
            total += share
        scale = 1 / total
        for c in range(classes):
            store_first(result, c * sites + first + at, load(scores, c * _ROW + at) * scale, count - at)
