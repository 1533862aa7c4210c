"""Win back the grey nuclei, whose myelin and iron give them nearly the intensity of WM."""

import numpy as np

from ..registration import resample
from ..tissues import GM, WM
from ..volume import Array, Volume, bounding_box
from .lattice import Lattice

# Positions on the line from cortical GM (0) to WM (1).
_TRUSTED, _MISLEADING = 0.38, 0.52  # the nuclei's median: up to the first, intensity is left to decide
_TARGET = 0.15  # where a nucleus's median is moved to
_CSF_SIDE = -0.3


def level_nuclei(values: Array, lattice: Lattice, nuclei: Volume, means: Array) -> None:
    """Give each nucleus a GM intensity of its own, by moving its (channel, site) ``values`` in place.

    How much the nuclei resemble WM depends on the sequence and the field strength, so it is
    measured. Voxels on CSF's side of GM never move, which keeps large ventricles whole.
    """
    if not (nuclei.data > 0.5).any():
        return
    nuclei = nuclei.crop(bounding_box((nuclei.data > 0.01).any(axis=0), 1))
    sites, grid = lattice.within(nuclei.grid)
    shares, sites = resample(nuclei, grid).data[:, sites >= 0], sites[sites >= 0]
    step = means[WM] - means[GM]
    offsets = values[:, sites] - means[GM][:, None]
    position = step @ np.nan_to_num(offsets) / np.maximum(np.square(step) @ np.isfinite(offsets), 1e-30)
    cores = (shares > 0.8) & (position > _CSF_SIDE)
    if not cores.any():
        return
    need = np.interp(np.median(position[cores.any(axis=0)]), [_TRUSTED, _MISLEADING], [0, 1])
    level = np.zeros(len(sites))
    for share, core in zip(shares, cores, strict=True):
        if core.any():
            level += share * need * max(np.median(position[core]) - _TARGET, 0)
    values[:, sites] -= (step[:, None] * np.clip(position, 0, level)).astype(np.float32)
