"""Two places where intensity says WM and anatomy says otherwise: the grey nuclei, and the mask's rim."""

import numpy as np

from ..filters import gaussian
from ..registration import resample
from ..tissues import CSF, GM, WM
from ..volume import Array, Volume, bounding_box
from .lattice import Lattice
from .priors import Priors, sample

# Positions on the line from cortical GM (0) to WM (1).
_TRUSTED, _MISLEADING = 0.38, 0.52  # the nuclei's median: up to the first, intensity is left to decide
_TARGET = 0.15  # where a nucleus's median is moved to
_CSF_SIDE = -0.3

_RIM_MM = 2.0


def correct_lookalikes(values: Array, lattice: Lattice, priors: Priors, means: Array) -> None:
    """Change the (channel, site) ``values`` of voxels that only look like WM, in place."""
    _clear_rim(values, lattice, priors.tissues, means)
    if priors.nuclei is not None:
        _level_nuclei(values, lattice, priors.nuclei, means)


def _clear_rim(values: Array, lattice: Lattice, tissues: Volume, means: Array) -> None:
    """Count as CSF what looks like WM at the mask's edge, far from any: fat and vessels, or on T2w, bone."""
    if _whiteness(means[CSF][:, None], means)[0] > 0.7:
        return  # As on FLAIR, where a mixture of GM and CSF looks like WM.
    enclosure = lattice.enclosure(_RIM_MM)
    sites = np.flatnonzero(enclosure < 0.95)
    white = tissues.with_data(gaussian(tissues.data[WM], _RIM_MM / tissues.spacing))
    whiteness = _whiteness(values[:, sites], means)
    unexpected = np.interp(sample(white, lattice)[sites], [0.04, 0.1], [1, 0])
    foreign = np.interp(enclosure[sites], [0.85, 0.95], [1, 0]) * np.maximum(
        unexpected * np.interp(whiteness, [0.4, 0.7], [0, 1]), np.interp(whiteness, [1.5, 2], [0, 1])
    )
    values[:, sites] += (foreign * (means[CSF][:, None] - values[:, sites])).astype(np.float32)


def _level_nuclei(values: Array, lattice: Lattice, nuclei: Volume, means: Array) -> None:
    """Give each nucleus a GM intensity of its own, by moving its (channel, site) ``values`` in place.

    How much their myelin and iron make them resemble WM depends on the sequence and the field
    strength, so it is measured. Voxels on CSF's side of GM never move, which keeps large ventricles whole.
    """
    if not (nuclei.data > 0.5).any():
        return
    nuclei = nuclei.crop(bounding_box(nuclei.data.max(axis=0) > 0.01, 1))
    sites, grid = lattice.within(nuclei.grid)
    shares, sites = resample(nuclei, grid).data[:, sites >= 0], sites[sites >= 0]
    step = means[WM] - means[GM]
    position = _whiteness(values[:, sites], means)
    cores = (shares > 0.8) & (position > _CSF_SIDE)
    if not cores.any():
        return
    need = np.interp(np.median(position[cores.any(axis=0)]), [_TRUSTED, _MISLEADING], [0, 1])
    level = np.zeros(len(sites))
    for share, core in zip(shares, cores, strict=True):
        if core.any():
            level += share * need * max(np.median(position[core]) - _TARGET, 0)
    values[:, sites] -= (step[:, None] * np.clip(position, 0, level)).astype(np.float32)


def _whiteness(values: Array, means: Array) -> Array:
    """Each site's position on the line from GM (0) to WM (1), over the channels that it has."""
    step, offsets = means[WM] - means[GM], values - means[GM][:, None]
    return step @ np.nan_to_num(offsets) / np.maximum(np.square(step) @ np.isfinite(offsets), 1e-30)
