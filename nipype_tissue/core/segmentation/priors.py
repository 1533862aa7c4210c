"""Tissue priors from an atlas, turned into evidence for each class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._threads import map_threads, run_slabs
from ..filters import gaussian
from ..registration import resample
from ..tissues import CSF, GM
from ..volume import Array, Volume
from .classes import CSF_WM, VoxelClass
from .lattice import Lattice

__all__ = ["Priors"]

_FLOOR = 0.03  # an atlas is never sure: anatomy varies, and registration errs
_CORTEX_MM = 2.5
_NO_CORTEX, _CORTEX = 0.22, 0.36  # smoothed GM prior


@dataclass(frozen=True, eq=False)
class Priors:
    """Maps in the scan's space, on any grid."""

    tissues: Volume
    """GM, WM and CSF. What they leave of 1 counts as CSF."""
    nuclei: Volume | None = None
    """A stack of maps of grey nuclei that are brighter on T1w than the cortex."""


def sample(volume: Volume, lattice: Lattice) -> Array:
    """A map's values at the sites."""
    return lattice.from_box(resample(volume, lattice.grid.crop(lattice.box), extend=True).data)


def complete(tissues: Volume) -> Volume:
    """Priors that sum to 1."""
    maps = np.empty(tissues.data.shape, np.float32)

    def fill(start: int, stop: int) -> None:
        part = np.maximum(tissues.data[:, start:stop], 0, out=maps[:, start:stop])
        part[CSF] += np.maximum(1 - part.sum(axis=0), 0)
        part /= part.sum(axis=0)

    run_slabs(fill, tissues.grid.shape[0])
    return tissues.with_data(maps)


def add_log_priors(
    evidence: Array, priors: Priors, classes: Sequence[VoxelClass], lattice: Lattice, gamma: float
) -> None:
    """Add ``gamma`` times each class's log prior to the (class, site) ``evidence``."""
    tissues = complete(priors.tissues)

    def add(row: int) -> None:
        voxel_class = classes[row]
        prior = np.full(tissues.grid.shape, _FLOOR, np.float32)
        for tissue in voxel_class.tissues:
            prior += np.float32(voxel_class.composition[tissue]) * tissues.data[tissue]
        if voxel_class == CSF_WM:
            cortex = gaussian(tissues.data[GM], _CORTEX_MM / tissues.spacing)
            prior *= np.clip((_CORTEX - cortex) / (_CORTEX - _NO_CORTEX), 1e-6, 1)
        evidence[row] += sample(tissues.with_data(np.float32(gamma) * np.log(prior)), lattice)

    map_threads(add, range(len(classes)))
