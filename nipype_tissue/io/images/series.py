"""An image of any number of volumes, which are read one at a time or not at all."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.volume import Array, Grid
from ..files.names import PathName
from ._limits import check_memory
from .formats import HeldImage, file_shape, open_image, read_volumes
from .geometry import read_geometry


class Series:
    """Opening one reads only its header, so it may be as long as an fMRI run, or complex as a spectrum is."""

    def __init__(self, source: PathName) -> None:
        self.path = Path(source)
        self._image = (
            source.open(whole=False) if isinstance(source, HeldImage) else open_image(self.path, whole=False)
        )
        shape = file_shape(self._image)
        check_memory(self.path, shape[:3], whole_run=False)
        self.length = math.prod(shape[3:])
        self.geometry, self.warnings = read_geometry(self.path, self._image, shape[:3])
        turned = self.geometry.from_file_order(np.broadcast_to(0, shape[:3]))
        self.grid = Grid(turned.shape, self.geometry.turned_affine)
        """That of its volumes in memory."""

    def volumes(self) -> Iterator[Array]:
        """Each as float32, with 0 for what is not finite."""
        for volume in read_volumes(self.path, self._image):
            yield np.nan_to_num(self.geometry.from_file_order(volume), posinf=0, neginf=0)
