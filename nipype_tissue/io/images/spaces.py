"""The template's space as fMRIPrep names it, and its grids as TemplateFlow has them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.volume import Grid
from ...errors import InputError
from .geometry import FileGeometry

TEMPLATE = "MNI152NLin2009cAsym"

# The shape and the first voxel's centre, by voxel size. A 2 mm voxel holds eight of 1 mm.
_GRIDS = {1: ((193, 229, 193), (-96, -132, -78)), 2: ((97, 115, 97), (-96.5, -132.5, -78.5))}


@dataclass(frozen=True)
class Space:
    label: str
    """What follows ``space-`` in a file's name, with any ``res`` entity."""
    voxel_mm: int

    @property
    def geometry(self) -> FileGeometry:
        shape, corner = _GRIDS[self.voxel_mm]
        affine = np.diag([*[float(self.voxel_mm)] * 3, 1])
        affine[:3, 3] = corner
        geometry = FileGeometry.from_grid(Grid(shape, affine))
        geometry.header.set_sform(affine, "mni")
        geometry.header.set_qform(affine, "mni")
        return geometry

    @property
    def grid(self) -> Grid:
        """That of its arrays in memory."""
        return Grid(self.geometry.grid.shape[::-1], self.geometry.turned_affine)


FULL_SIZE = Space(TEMPLATE, 1)


def parse_spaces(names: str | Sequence[str] | None) -> list[Space]:
    """From names such as ``MNI152NLin2009cAsym:res-2``. One that repeats counts once."""
    if names and not isinstance(names, Iterable):
        raise InputError(f"output_spaces is {names!r}; name the space, as {TEMPLATE} or {TEMPLATE}:res-2")
    spaces = []
    for name in names.split() if isinstance(names, str) else names or ():
        template, *modifiers = str(name).split(":")
        if template != TEMPLATE:
            raise InputError(
                f"the output space {template} is not available; choose {TEMPLATE} or {TEMPLATE}:res-2 "
                "(results in the scan's own space are always written)"
            )
        for modifier in modifiers:
            if not re.fullmatch("res-0?[12]", modifier):
                raise InputError(
                    f"the output space {name} is not available; after the colon, write res-1 or res-2"
                )
        spaces += [Space(f"{TEMPLATE}_{modifier}", int(modifier[-1])) for modifier in modifiers] or [
            FULL_SIZE
        ]
    return list(dict.fromkeys(spaces))
