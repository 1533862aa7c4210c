"""Hand the fine warp from one stage to the next, exactly, in one NumPy archive."""

from pathlib import Path
from typing import Any

import numpy as np

from ...core.morphometry.normalisation import Normalisation
from ...core.registration import Transform
from ...core.volume import Grid, Volume
from ...errors import InputError
from ..files.archives import open_archive
from ..files.names import PathName

_FORMAT = 1
_WAYS = ("to_template", "to_scan")


def write_warp(path: Path, warp: Normalisation) -> None:
    arrays: dict[str, Any] = {"format": _FORMAT}
    for way in _WAYS:
        transform = getattr(warp, way)
        arrays |= {
            f"{way}_shape": transform.fixed.shape,
            f"{way}_grid": transform.fixed.affine,
            f"{way}_affine": transform.affine,
            f"{way}_field": transform.field.data,
            f"{way}_lattice": transform.field.affine,
        }
    with path.open("wb") as file:
        np.savez(file, **arrays)


def read_warp(path: PathName, scan: Grid) -> Normalisation:
    """Read what :func:`write_warp` wrote of a scan on this grid."""
    with open_archive(path, _FORMAT, "warp", "give the warp_file of WarpToTemplate") as saved:
        grids = [Grid(tuple(saved[f"{way}_shape"].tolist()), saved[f"{way}_grid"]) for way in _WAYS]
        if not grids[1].matches(scan):
            raise InputError(f"{path} is the warp of a scan on another grid; give this scan's")
        return Normalisation(
            *(
                Transform(
                    fixed,
                    moving,
                    saved[f"{way}_affine"],
                    Volume(saved[f"{way}_field"], saved[f"{way}_lattice"]),
                )
                for way, fixed, moving in zip(_WAYS, grids, grids[::-1], strict=True)
            )
        )
