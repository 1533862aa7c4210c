"""The three ways to weigh the atlases' votes within a tile."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...methods import Fusion
from ..numerics.filters import gaussian
from ..volume import Array
from ._kernels import SLACK, best_offsets, joint_votes, patch_votes

_TIE_BREAK = 1e-4

# Joint fusion, in units of the brain's standard deviation.
_WINDOW = 2.0  # voxels over which the mean and the contrast are local
_LOCAL_MEAN = np.float32(0.6)  # share that is removed; the rest tells flat GM from flat WM
_FAINT = 0.3  # local contrast below which it is not normalised, since it is mostly noise
_RIDGE = 2e-3
_RELATIVE_RIDGE = 0.5  # of the best atlas's own error


@dataclass(frozen=True, eq=False)
class Tile:
    """Arrays of one shape, which have a margin."""

    target: Array
    images: Iterator[Array]
    labels: Array
    """(atlas, i, j, k), as rows of the scores."""

    @property
    def layout(self) -> Array:
        return np.array(self.target.shape)

    def flat(self, steps: Array) -> Array:
        """Steps along the three axes as offsets in the flat arrays."""
        _, rows, columns = self.target.shape
        return steps @ np.array([rows * columns, columns, 1])


class Weighting(ABC):
    """Sizes are in voxels of the finest axis, so a patch spans fewer thick slices."""

    margin: Array

    def __init__(self, fusion: Fusion, spacing: Array) -> None:
        self.fusion, self.spacing, self.scale = fusion, spacing, spacing.min() / spacing
        self.reach, self.search = (np.rint(size // 2 * self.scale).astype(np.int64) for size in fusion.sizes)

    @abstractmethod
    def vote(self, tile: Tile, scores: Array) -> None:
        """Add to ``scores`` (label, i, j, k), at least inside the margin."""


class _Vote(Weighting):
    margin = np.zeros(3, np.int64)

    def vote(self, tile: Tile, scores: Array) -> None:
        size = tile.target.size
        voxels = np.arange(size)
        for rank, labels in enumerate(tile.labels):
            scores.ravel()[labels.ravel().astype(np.intp) * size + voxels] += 1 + _TIE_BREAK / (1 + rank)


class _Patch(Weighting):
    """The probabilistic patch-based model: Wang et al. (2016), equations 12 to 14."""

    def __init__(self, fusion: Fusion, spacing: Array) -> None:
        super().__init__(fusion, spacing)
        # The flat rows run on into their neighbours, which needs one more of them.
        self.margin = self.reach + self.search + [0, 1, 0]

    def vote(self, tile: Tile, scores: Array) -> None:
        steps = _steps(self.search)
        penalties = np.square(steps * self.spacing / self.fusion.sigma2).sum(axis=1) / 2
        sharpness = 1 / (2 * self.fusion.sigma1**2 * np.prod(2 * self.reach + 1))
        for image, labels in zip(tile.images, tile.labels, strict=True):
            patch_votes(
                _floats(tile.target),
                _floats(image),
                labels.ravel(),
                tile.layout,
                self.margin,
                self.reach,
                tile.flat(steps),
                penalties.astype(np.float32),
                np.float32(sharpness),
                scores.reshape(len(scores), -1),
            )


class _Joint(Weighting):
    """Joint label fusion (Wang and Yushkevich 2013).

    The weights found for a patch serve all of its voxels, so every second voxel will do as a centre.
    """

    def __init__(self, fusion: Fusion, spacing: Array) -> None:
        super().__init__(fusion, spacing)
        self.stride = np.where(self.reach > 1, 2, 1)
        # Centres in the margin vote into the tile too.
        self.apron = self.reach // self.stride * self.stride
        self.first_centre = self.reach + self.search
        self.margin = self.first_centre + self.apron

    def vote(self, tile: Tile, scores: Array) -> None:
        steps = _steps(self.search)
        lengths = np.square(steps / np.maximum(self.search + 0.5, 1)).sum(axis=1)
        # A ball, a plane at a time, which spares the cache. Short steps come first, so that they win ties.
        order = np.lexsort((lengths, steps[:, 0], np.abs(steps[:, 0])))
        offsets = tile.flat(steps[order[lengths[order] <= 1]])
        lattice = tuple(map(slice, self.first_centre, tile.layout - self.first_centre, self.stride))
        centres = np.arange(tile.target.size).reshape(tile.layout)[lattice]
        wanted = gaussian(tile.target > 0, self.reach / 2.9)[lattice] > 0
        centres = centres[wanted]

        size, count = tile.target.size, len(tile.labels)
        target, images = np.zeros(size + SLACK, np.float32), np.zeros((count, size + SLACK), np.float32)
        matches = np.empty((count, len(centres)), np.int32)
        self._standardise(tile.target, target)
        for image, standardised, best in zip(tile.images, images, matches, strict=True):
            self._standardise(image, standardised)
            best_offsets(target, standardised, tile.layout, self.reach, centres, offsets, best)
        labels, patch = tile.labels.reshape(count, -1), tile.flat(_steps(self.reach))
        joint_votes(
            target,
            images,
            labels,
            centres,
            matches,
            patch,
            _RIDGE,
            _RELATIVE_RIDGE,
            scores.reshape(len(scores), -1),
        )

    def _standardise(self, image: Array, out: Array) -> None:
        """Local contrast, which neither a bias field nor another scanner changes much."""
        mean = gaussian(image, _WINDOW * self.scale)
        variance = gaussian(np.square(image - mean), _WINDOW * self.scale)
        out[: image.size] = ((image - _LOCAL_MEAN * mean) / np.sqrt(variance / _FAINT**2 + 1)).ravel()


WEIGHTINGS: dict[str, type[Weighting]] = {"vote": _Vote, "patch": _Patch, "joint": _Joint}


def _steps(reach: Array) -> Array:
    return np.array(list(itertools.product(*(range(-r, r + 1) for r in reach))))


def _floats(image: Array) -> Array:
    return np.require(image, np.float32, ["C", "W"]).ravel()
