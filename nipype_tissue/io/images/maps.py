"""Maps that must lie on another image's grid, or hold fractions."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import nibabel as nb
import numpy as np

from ...core.numerics.threads import map_threads
from ...core.volume import Array, Box, Volume, stack
from ...errors import InputError
from ..files.names import PathName
from .geometry import read_geometry
from .scans import Scan, read_map

_ROUND_OFF = 0.01  # of fractions that were stored as integers, or resampled


def read_aligned(path: PathName, like: Volume) -> Array:
    """The values of a 3-D map that must lie on ``like``'s grid."""
    image = read_map(path)
    check_aligned(image, like)
    return image.data


def check_aligned(image: Scan, like: Volume) -> None:
    """Refuse a stack, or a map on another grid."""
    if image.data.ndim != 3 or not image.grid.matches(like.grid):
        raise InputError(
            f"{image.path} is not a 3-D map on the grid of the other inputs; give maps of one scan"
        )


def as_fractions(path: PathName, values: Array, remedy: str = "give tissue fractions from 0 to 1") -> Array:
    """A file's values, with NaN set to 0 in place; an InputError unless they run from 0 to 1."""
    values = np.nan_to_num(values, copy=False)
    low, high = values.min(), values.max()
    if low < -_ROUND_OFF or high > 1 + _ROUND_OFF:
        raise InputError(f"{path} runs from {low:g} to {high:g}, so it holds no fractions; {remedy}")
    return values


def read_fractions(paths: Sequence[PathName]) -> Scan:
    """Maps of fractions that share a grid, as one stack."""
    maps = map_threads(read_map, paths)
    for image in maps:
        check_aligned(image, maps[0])
        as_fractions(image.path, image.data)
    return replace(maps[0], data=stack(maps).data)


class StoredVoxels:
    """An image on ``like``'s grid, of which indexing reads just a box, if the file is not compressed."""

    def __init__(self, path: PathName, like: Scan) -> None:
        self._image = cast(nb.Nifti1Image, nb.load(path))
        self._geometry, _ = read_geometry(Path(path), self._image, self._image.shape)
        if not self._geometry.grid.matches(like.geometry.grid):
            raise InputError(f"{path} is not on the grid of {like.path.name}; warp it with RegisterAtlas")

    def __getitem__(self, box: Box) -> Array:
        # Mapped anew each time, so that the pages do not stay in this process's memory.
        return np.array(self._geometry.from_file_order(np.asarray(self._image.dataobj))[box], order="C")
