"""One pass of a Markov random field solver over the sites: mean field, or ICM."""

from collections.abc import Sequence

import numpy as np

from .._jit import inline, kernel
from .._threads import run_slabs
from ..volume import Array
from ._lattice import Lattice
from ._spatial import SpatialPrior

_BLOCK = 512  # sites at a time: the scores stay in the first-level cache
_SLAB_BLOCKS = 32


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
    arrays = evidence, state, hard, state if out is None else out
    for first, stop in sets or lattice.independent_sets(prior.neighbours):
        blocks = -(-(stop - first) // _BLOCK)
        run_slabs(_update_blocks, blocks, first, stop, *field, *arrays, slabs=1 + blocks // _SLAB_BLOCKS)


@inline
def _exp(x: np.float32) -> np.float32:
    """exp(x) for x <= 0, to 1e-5, as a 64th power of a short series; unlike libm's it vectorises."""
    t = max(x, np.float32(-40)) * np.float32(1 / 64)
    y = np.float32(1 / 24) + t * np.float32(1 / 120)
    y = np.float32(1) + t * (np.float32(1) + t * (np.float32(0.5) + t * (np.float32(1 / 6) + t * y)))
    for _ in range(6):
        y *= y
    return y


@kernel
def _update_blocks(
    start: int,
    stop: int,
    first_site: int,
    stop_site: int,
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
    classes = len(evidence)
    around, scores = np.empty((classes, _BLOCK), np.float32), np.empty((classes, _BLOCK), np.float32)
    near, pull = np.empty(_BLOCK, np.uint32), np.empty(_BLOCK, np.float32)
    best, total = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    for block in range(start, stop):
        first = first_site + block * _BLOCK
        count, here = min(_BLOCK, stop_site - first), cells[first:]
        around[:] = 0
        for n in range(len(offsets)):
            offset, weight = offsets[n], weights[n]
            for v in range(count):
                site = site_at[np.uint64(here[v] + offset)]
                near[v], pull[v] = max(site, 0), weight if site >= 0 else np.float32(0)
            for c in range(classes):
                shares, sums = state[c], around[c]
                for v in range(count):
                    sums[v] += pull[v] * shares[near[v]]
        best[:] = -np.inf
        for c in range(classes):
            score, own = scores[c], evidence[c, first:]
            for v in range(count):
                score[v] = own[v]
            for other in range(classes):
                reward, sums = rewards[c, other], around[other]
                for v in range(count):
                    score[v] += reward * sums[v]
            for v in range(count):
                best[v] = score[v] if score[v] > best[v] else best[v]
        total[:] = 0
        for c in range(classes):
            score = scores[c]
            if hard:
                for v in range(count):
                    score[v] = np.float32(score[v] == best[v]) * (np.float32(1) - total[v])
                    total[v] += score[v]
            else:
                for v in range(count):
                    score[v] = _exp(score[v] - best[v])
                    total[v] += score[v]
        for c in range(classes):
            score, out = scores[c], result[c, first:]
            for v in range(count):
                out[v] = score[v] / total[v]
