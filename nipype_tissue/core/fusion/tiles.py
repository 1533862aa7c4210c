"""Label fusion, one tile at a time.

A tile holds scores only for the labels that occur in it, and only its own part of each atlas. So
memory does not grow as labels times voxels, and little with the number of atlases.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...methods import Fusion
from ..numerics.threads import map_threads
from ..volume import Array, Box, Volume, bounding_box
from ._kernels import tally
from ._run_off import CANDIDATES, run_off
from ._weighting import WEIGHTINGS, Tile

_SIDE = 32  # voxels across planes and rows; along a row a tile is long, for the vector units
_LENGTH = 192


class Voxels(Protocol):
    """An array, or a stand-in that reads a box from disk."""

    def __getitem__(self, box: Any, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class WarpedAtlas:
    """An atlas on the target's grid. ``image`` has the target's intensities."""

    image: Voxels
    labels: Voxels


@dataclass(frozen=True, eq=False)
class Fused:
    """Maps on the target's grid, zero where it is."""

    labels: Array
    confidence: Array
    """The winning label's share of the votes."""
    shares: Array
    """(label, i, j, k): the share of the votes of each label that was asked for."""


def fuse_labels(
    target: Volume, atlases: Sequence[WarpedAtlas], fusion: Fusion, *, shares_of: Sequence[int] = ()
) -> Fused:
    """Label the positive voxels of a target from :func:`frame_target`. 0 is a label like any other.

    A tied majority vote goes to the earlier atlas.

    Parameters
    ----------
    atlases
        (i, j, k) on the target's grid, with images from :func:`match_intensities`.
    fusion
        Majority vote, the patch model of Bai et al. (2013), or joint fusion (Wang and Yushkevich 2013).
    shares_of
        Labels whose shares of the votes are wanted too.

    Examples
    --------
    >>> image = np.ones((4, 4, 4), np.float32)
    >>> atlases = [WarpedAtlas(image, np.full(image.shape, label)) for label in (7, 3, 3, 3)]
    >>> fused = fuse_labels(Volume(image, np.eye(4)), atlases, Fusion(fusion="vote"))
    >>> fused.labels[0, 0, 0].item(), round(fused.confidence[0, 0, 0].item(), 2)
    (3, 0.75)
    """
    shape, wanted = target.grid.shape, target.data > 0
    kept = CANDIDATES if fusion.fusion == "joint" else 1
    candidates, votes, shares, found = _count_votes(target, atlases, fusion, kept, shares_of)
    candidates, votes = candidates[:, wanted], votes[:, wanted]
    winners = np.zeros(votes.shape[1], np.intp)
    if found and kept > 1:
        winners = run_off(target, np.unique(np.concatenate(found)).searchsorted(candidates), votes)
    fused = Fused(np.zeros(shape, np.int32), np.zeros(shape, np.float32), shares)
    for whole, rows in (fused.labels, candidates), (fused.confidence, votes):
        whole[wanted] = np.take_along_axis(rows, winners[None], axis=0)[0]
    return fused


def label_shares(
    target: Volume, atlases: Sequence[WarpedAtlas], fusion: Fusion, labels: Sequence[int]
) -> Array:
    """The ``shares`` of :func:`fuse_labels` alone, which need no winner."""
    return _count_votes(target, atlases, fusion, 1, labels)[2]


def _count_votes(
    target: Volume, atlases: Sequence[WarpedAtlas], fusion: Fusion, kept: int, shares_of: Sequence[int]
) -> tuple[Array, Array, Array, list[Array]]:
    """Each voxel's ``kept`` leading labels and their shares, the shares asked for, and each tile's labels."""
    shape, wanted = target.grid.shape, target.data > 0
    weighting = WEIGHTINGS[fusion.fusion](fusion, target.spacing)
    margin = weighting.margin
    candidates, votes = np.zeros((kept, *shape), np.int32), np.zeros((kept, *shape), np.float32)
    shares = np.zeros((len(shares_of), *shape), np.float32)

    def fuse_tile(box: Box) -> Array:
        values, labels = _number([_cut(atlas.labels, box, margin, shape) for atlas in atlases])
        scores = np.zeros((len(values), *labels.shape[1:]), np.float32)
        if len(values) == 1:
            scores[:] = 1
        else:
            images = (_cut(atlas.image, box, margin, shape) for atlas in atlases)
            weighting.vote(Tile(_cut(target.data, box, margin, shape), images, labels), scores)
        total = np.zeros(wanted[box].shape, np.float32)
        leaders, leading = (
            np.zeros((kept, *total.shape), np.uint16),
            np.zeros((kept, *total.shape), np.float32),
        )
        tally(scores, margin, leaders, leading, total)
        scale = wanted[box] / np.maximum(total, np.finfo(np.float32).tiny)
        candidates[:, *box], votes[:, *box] = values[leaders], np.minimum(leading * scale, 1)
        inner = tuple(map(slice, margin, margin + total.shape))
        for share, label in zip(shares, shares_of, strict=True):
            if label in values:
                share[box] = np.maximum(scores[values.searchsorted(label)][inner], 0) * scale
        return values

    return candidates, votes, shares, map_threads(fuse_tile, _tiles(wanted))


def _tiles(wanted: Array) -> list[Box]:
    """Boxes that do not overlap and cover the wanted voxels closely. All start at even indices."""
    sides = (_SIDE, _SIDE, _LENGTH)
    tiles = []
    for corner in itertools.product(
        *(range(0, n, side) for n, side in zip(wanted.shape, sides, strict=True))
    ):
        part = wanted[tuple(slice(c, c + side) for c, side in zip(corner, sides, strict=True))]
        if part.any():
            spans = zip(corner, bounding_box(part), strict=True)
            tiles.append(tuple(slice(c + span.start // 2 * 2, c + span.stop) for c, span in spans))
    return tiles


def _cut(voxels: Voxels, box: Box, margin: Array, shape: Sequence[int]) -> Array:
    """A box and its margin, with the grid's edge repeated."""
    starts, stops = (np.array([getattr(part, end) for part in box]) for end in ("start", "stop"))
    low, high = np.maximum(starts - margin, 0), np.minimum(stops + margin, shape)
    lacking = np.stack([low - (starts - margin), stops + margin - high], axis=1)
    return np.pad(voxels[tuple(map(slice, low, high))], lacking, mode="edge")


def _number(parts: list[Array]) -> tuple[Array, Array]:
    """The sorted labels that occur, and the stack with each replaced by its place among them."""
    runs = []
    for flat in map(np.ravel, parts):
        # Only the first voxel of each run needs to be sorted and looked up.
        starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
        runs.append((flat[starts], np.diff(starts, append=len(flat))))
    values = np.unique(np.concatenate([firsts for firsts, _ in runs]))
    numbers = np.empty((len(parts), *parts[0].shape), np.uint16)
    for out, (firsts, lengths) in zip(numbers, runs, strict=True):
        out.ravel()[:] = np.repeat(values.searchsorted(firsts).astype(np.uint16), lengths)
    return values, numbers
