"""Draw subvoxel labels from their posterior (Van Leemput et al. 2003, equations 6 to 8).

A voxel's labels are one bit mask per tissue. While it is visited it is a pair of tissues and the mask of
the second, so that any new configuration is scored with seven bit counts.
"""

import numpy as np

from ..numerics.jit import inline, kernel
from ..numerics.threads import run_slabs
from ..volume import Array
from ._subvoxels import Subdivision
from .lattice import Lattice

_JUMPS = 12  # over M: proposals in a visit that relabel the whole voxel, which seldom succeed if M is large
_QUIET_ONE_IN = 8  # how seldom a voxel that one tissue surrounds is visited
_ZERO, _ONE, _HALF = np.uint64(0), np.uint64(1), np.uint64(32)

PATTERNS = (4,) * 7 + (3,)
"""Axes of the pattern counts: the six neighbours' tissues (3: outside the mask), a tissue that the rest
of the voxel rules out (3: none), and the subvoxel's own tissue."""


class SubvoxelChain:
    """A Markov chain over the labels of all subvoxels, from pure voxels of the given tissues."""

    def __init__(self, lattice: Lattice, subdivision: Subdivision, tissues: Array, seed: int) -> None:
        self.lattice, self.subdivision = lattice, subdivision
        counts, size = subdivision.counts, subdivision.size
        #: (site, tissue) masks. A last, empty row stands for all that is outside the mask.
        self.masks = np.zeros((len(lattice) + 1, 3), np.uint32)
        self.masks[np.arange(len(lattice)), tissues] = 2**size - 1
        self.weights = subdivision.bond_weights(lattice.spacing)
        self._random = np.random.default_rng(seed)
        self._offsets = lattice.neighbours(6)[0][:2:-1].copy()
        positions, bits = np.indices(counts).reshape(3, -1), 1 << np.arange(size)
        strides = counts[1] * counts[2], counts[2], 1
        #: Per axis: bits between neighbours and between faces; masks of each face, and of all but the last.
        self._axes = np.array(
            [
                (
                    stride,
                    stride * (count - 1),
                    bits @ (at == 0),
                    bits @ (at == count - 1),
                    bits @ (at < count - 1),
                )
                for stride, count, at in zip(strides, counts, positions, strict=True)
            ],
            np.uint64,
        )
        self._pairs, self._classes = np.array(subdivision.pairs), subdivision.class_table()

    def sweep(self, evidence: Array, beta: float, costs: Array, tally: Array) -> None:
        """Visit the voxels once, and add 1 to the (class, site) ``tally`` of what each then holds."""
        lattice, size = self.lattice, self.subdivision.size
        seconds = np.arange(size + 1)
        priors = -(costs[self._pairs[:, :1]] * (size - seconds) + costs[self._pairs[:, 1:]] * seconds)
        # A pure voxel belongs to several pairs, which share its probability.
        priors[:, [0, size]] -= np.log(len(self.subdivision.tissues) - 1)
        field = self._pairs, self._classes, priors, beta * self.weights
        key = self._random.integers(2**64, dtype=np.uint64)
        for first, stop in zip(lattice.parity_bounds[:-1], lattice.parity_bounds[1:], strict=True):
            run_slabs(_visit, stop - first, first, *self._layout(), *field, evidence, key, tally, slabs=8)

    def count_patterns(self, most_sites: int) -> Array:
        """How often each of :data:`PATTERNS` occurs in at most so many voxels, evenly spread."""
        counts, every = np.zeros(PATTERNS), -(-len(self.lattice) // most_sites)
        first = int(self._random.integers(every))
        _count_patterns(first, every, *self._layout(), self.subdivision.size, counts.reshape(-1))
        return counts

    def _layout(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.lattice.cells, self.lattice.site_at, self._offsets, self._axes, self.masks


@inline
def _ones(bits: np.uint64) -> int:
    """The number of set bits, in the form that LLVM turns into one instruction."""
    bits = bits - ((bits >> _ONE) & np.uint64(0x5555555555555555))
    bits = (bits & np.uint64(0x3333333333333333)) + ((bits >> np.uint64(2)) & np.uint64(0x3333333333333333))
    bits = (bits + (bits >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((bits * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@inline
def _scramble(bits: np.uint64) -> np.uint64:
    """SplitMix64 of a counter, so that a voxel's random numbers depend on no other's."""
    bits = bits * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def _below(bits: np.uint64, shift: int, count: int) -> np.uint64:
    """A random integer under ``count``, from 16 of the bits."""
    return (((bits >> np.uint64(shift)) & np.uint64(0xFFFF)) * np.uint64(count)) >> np.uint64(16)


@inline
def _log_uniform(bits: np.uint64) -> float:
    """The log of a uniform number, from the low 24 bits."""
    return np.log(np.float32(np.int64(bits & np.uint64(0xFFFFFF)) + 1) * np.float32(2.0**-24))


@inline
def _log_posterior(
    pair: np.int64,
    bits: np.uint64,
    site: int,
    faces: Array,
    axes: Array,
    pairs: Array,
    classes: Array,
    priors: Array,
    bonds: Array,
    evidence: Array,
) -> float:
    """Equations 1 and 7, up to a constant."""
    row, count, twice = np.uint64(pair), np.uint64(_ones(bits)), bits | (bits << _HALF)
    first, second = np.uint64(pairs[row, 0]), np.uint64(pairs[row, 1])
    score = priors[row, count] + evidence[np.uint64(classes[row, count]), np.uint64(site)]
    for axis in range(3):
        alike = (twice & faces[second, axis]) | (~twice & faces[first, axis])
        unlike = (bits ^ (bits >> axes[axis, 0])) & axes[axis, 4]
        score += bonds[axis] * (_ones(alike) - _ones(unlike))
    return score


@kernel
def _visit(
    start: int,
    stop: int,
    first_site: int,
    cells: Array,
    site_at: Array,
    offsets: Array,
    axes: Array,
    masks: Array,
    pairs: Array,
    classes: Array,
    priors: Array,
    bonds: Array,
    evidence: Array,
    key: np.uint64,
    tally: Array,
) -> None:
    """Metropolis steps in each voxel. Every proposal is symmetric, so equation 7 alone decides."""
    size = classes.shape[1] - 1
    full = (_ONE << np.uint64(size)) - _ONE
    # The labels across the two faces of each axis, moved to the bits that they touch, 32 bits a face.
    faces = np.empty((3, 3), np.uint64)
    for site in range(first_site + start, first_site + stop):
        for axis in range(3):
            lower, upper = site_at[cells[site] - offsets[axis]], site_at[cells[site] + offsets[axis]]
            for tissue in range(3):
                before = (np.uint64(masks[lower, tissue]) & axes[axis, 3]) >> axes[axis, 1]
                after = (np.uint64(masks[upper, tissue]) & axes[axis, 2]) << axes[axis, 1]
                faces[tissue, axis] = before | (after << _HALF)
        around = 0
        for tissue in range(3):
            around += (faces[tissue, 0] | faces[tissue, 1] | faces[tissue, 2]) != _ZERO

        counter = key + (np.uint64(site) << np.uint64(8))
        random = _scramble(counter)
        pair = np.int64(_below(random, 0, len(pairs)))
        while np.uint64(masks[site, pairs[pair, 0]] | masks[site, pairs[pair, 1]]) != full:
            counter += _ONE
            pair = np.int64(_below(_scramble(counter), 0, len(pairs)))
        bits = np.uint64(masks[site, pairs[pair, 1]])

        # Whether a voxel is skipped depends on its neighbours alone, which leaves the chain exact.
        if around != 1 or _below(random, 16, _QUIET_ONE_IN) == _ZERO:
            score = _log_posterior(pair, bits, site, faces, axes, pairs, classes, priors, bonds, evidence)
            for step in range(size + size // 2 + 1 + _JUMPS // size):
                counter += _ONE
                random = _scramble(counter)
                new_pair, new = pair, bits ^ (_ONE << _below(random, 24, size))
                if step >= size + size // 2:
                    new_pair = np.int64(_below(random, 40, len(pairs)))
                    choice = random >> np.uint64(61)
                    similar = (new if choice & np.uint64(2) else bits) ^ ((choice & _ONE) * full)
                    new = similar if choice & np.uint64(4) else _scramble(random) & full
                elif step % 3 == 2:
                    # Two flips can keep the mixture, and so move a boundary even where the noise is low.
                    new ^= _ONE << _below(random, 40, size)
                new_score = _log_posterior(
                    new_pair, new, site, faces, axes, pairs, classes, priors, bonds, evidence
                )
                if new_score > score + _log_uniform(random):
                    pair, bits, score = new_pair, new, new_score

        for tissue in range(3):
            masks[site, tissue] = 0
        masks[site, pairs[pair, 0]], masks[site, pairs[pair, 1]] = full ^ bits, bits
        tally[classes[pair, _ones(bits)], site] += 1


@inline
def _tissue_at(masks: Array, site: int, bit: np.uint64) -> int:
    for tissue in range(3):
        if np.uint64(masks[site, tissue]) & bit:
            return tissue
    return 3


@kernel
def _count_patterns(
    first: int,
    every: int,
    cells: Array,
    site_at: Array,
    offsets: Array,
    axes: Array,
    masks: Array,
    size: int,
    counts: Array,
) -> None:
    for site in range(first, len(cells), every):
        for subvoxel in range(size):
            bit, pattern = _ONE << np.uint64(subvoxel), 0
            for axis in range(3):
                if bit & axes[axis, 2]:
                    before = _tissue_at(masks, site_at[cells[site] - offsets[axis]], bit << axes[axis, 1])
                else:
                    before = _tissue_at(masks, site, bit >> axes[axis, 0])
                if bit & axes[axis, 3]:
                    after = _tissue_at(masks, site_at[cells[site] + offsets[axis]], bit >> axes[axis, 1])
                else:
                    after = _tissue_at(masks, site, bit << axes[axis, 0])
                pattern = 16 * pattern + 4 * min(before, after) + max(before, after)
            lacking, absent = 0, 3
            for tissue in range(3):
                if not np.uint64(masks[site, tissue]) & ~bit:
                    lacking, absent = lacking + 1, tissue
            counts[12 * pattern + 3 * (absent if lacking == 1 else 3) + _tissue_at(masks, site, bit)] += 1
