"""Tissue priors from an atlas, turned into evidence for each class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._deprecated import warn_of_nuclei
from ..head.prior import HeadPrior
from ..numerics.filters import gaussian
from ..numerics.separable import mean_on
from ..numerics.threads import run_chunks
from ..registration.resampling import values_at_indices
from ..tissues import CSF, GM
from ..volume import Array, Volume
from .classes import CSF_WM, VoxelClass, compositions
from .lattice import Lattice

_FLOOR = 0.03  # an atlas is never sure: anatomy varies, and registration errs
_CORTEX_MM = 2.5
_NO_CORTEX, _CORTEX = 0.22, 0.36  # smoothed GM prior


@dataclass(frozen=True, eq=False)
class Priors:
    """Maps in the scan's space, on any grid."""

    tissues: Volume
    """GM, WM and CSF. What they leave of 1 counts as CSF."""
    nuclei: Volume | None = None
    """No longer used: the network finds the grey nuclei."""
    atlas: HeadPrior | None = None
    """The network's anatomy, which the model of ``auto`` takes in place of ``tissues``."""

    def __post_init__(self) -> None:
        if self.nuclei is not None:
            warn_of_nuclei()


def sample(volume: Volume, lattice: Lattice, sites: slice = slice(None)) -> Array:
    """The values of a map or a stack at all the sites, or at a run of them."""
    first, stop, _ = sites.indices(len(lattice))
    stack = np.require(volume.data, np.float32, ["C", "W"]).reshape(-1, *volume.grid.shape)
    matrix = (np.linalg.inv(volume.affine) @ lattice.grid.crop(lattice.box).affine)[:3].astype(np.float32)
    values = np.empty((len(stack), stop - first), np.float32)

    def fill(part: slice) -> None:
        indices = lattice.indices(slice(first + part.start, first + part.stop))
        values[:, part] = values_at_indices(stack, matrix[:, :3] @ indices + matrix[:, 3:])

    run_chunks(fill, values.shape[1], width=2)
    return values.reshape(*volume.data.shape[:-3], values.shape[1])


def complete(tissues: Volume) -> Volume:
    """Priors that sum to 1."""
    maps = np.empty_like(tissues.data, np.float32, order="C")

    def fill(planes: slice) -> None:
        part = np.maximum(tissues.data[:, planes], 0, out=maps[:, planes])
        part[CSF] += np.maximum(1 - part.sum(axis=0), 0)
        part /= part.sum(axis=0)

    run_chunks(fill, maps.shape[1], width=maps[0, 0].size)
    return tissues.with_data(maps)


def log_class_priors(priors: Priors, classes: Sequence[VoxelClass], gamma: float) -> Volume:
    """``gamma`` times each class's log prior, as a stack on the priors' own grid."""
    tissues, shares = complete(priors.tissues), compositions(classes)
    cortex = gaussian(tissues.data[GM], _CORTEX_MM / tissues.spacing) if CSF_WM in classes else None
    maps = np.empty((len(classes), *tissues.grid.shape), np.float32)

    def fill(planes: slice) -> None:
        part = np.tensordot(shares, tissues.data[:, planes], 1) + np.float32(_FLOOR)
        if cortex is not None:
            bare = (_CORTEX - cortex[planes]) / (_CORTEX - _NO_CORTEX)
            part[classes.index(CSF_WM)] *= np.clip(bare, 1e-6, 1)
        np.multiply(np.log(part, out=part), np.float32(gamma), out=maps[:, planes])

    run_chunks(fill, maps.shape[1], width=maps[0, 0].size)
    return tissues.with_data(maps)


def at_sites(shares: Volume, row: int, lattice: Lattice) -> Array:
    """One of a prior's uint8 maps, as the mean over each site's own voxel."""
    grid = lattice.grid.crop(lattice.box)
    return lattice.from_box(mean_on(shares.with_data(shares.data[row]), grid, 1 / 255, lattice.grid.spacing))
