"""Refuse, from its header alone, an image that would exhaust the time or the memory."""

import math
from pathlib import Path

import numpy as np

from ..._resources import usable_memory_gb
from ...core.volume import Grid
from ...errors import InputError

MAX_WIDTH_MM = 600
"""Scanners stop at about 500 mm, and a head with its neck takes 300."""

# Lower bounds, so that nothing is refused that would have fitted. benchmarks/scaling.py measures a run.
_BYTES_TO_READ = 8
_BYTES_TO_PROCESS = 32


def check_width(path: Path, grid: Grid) -> None:
    """Many steps sample at a fixed spacing, so their work grows with the cube of the width."""
    if (width := float(np.max(grid.spacing * grid.shape))) > MAX_WIDTH_MM:
        voxel = " x ".join(f"{size:.3g}" for size in grid.spacing)
        raise InputError(
            f"{path} is {width:.0f} mm wide by its header (voxels of {voxel} mm), above the limit of "
            f"{MAX_WIDTH_MM} mm; correct the voxel size, or crop the scan to the head"
        )


def check_memory(path: Path, shape: tuple[int, ...], *, whole_run: bool) -> None:
    """Compare what reading the image takes, or a whole run on it, with what the process may use."""
    needed = math.prod(shape) * (_BYTES_TO_PROCESS if whole_run else _BYTES_TO_READ) / 2**30
    if needed > (limit := usable_memory_gb()):
        raise InputError(
            f"{path} has {' x '.join(map(str, shape))} voxels and needs at least {needed:.1f} GB of memory, "
            f"above this process's limit of {limit:.1f} GB; allow it more, or crop or downsample the image"
        )
