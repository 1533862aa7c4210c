"""Two places where intensity says WM and anatomy says otherwise: the grey nuclei, and the mask's rim."""

import numpy as np

from .._filters import gaussian, ramp
from .._threads import run_chunks
from ..registration import resample
from ..tissues import CSF, GM, WM
from ..volume import Array, Volume, bounding_box
from ._lattice import Lattice
from .priors import Priors, sample

# Positions on the line from cortical GM (0) to WM (1).
_TRUSTED, _MISLEADING = 0.38, 0.52  # the nuclei's median: up to the first, intensity is left to decide
_TARGET = 0.15  # where a nucleus's median is moved to
_CSF_SIDE = -0.3

_RIM_MM = 2.0


def find_lookalikes(lattice: Lattice, priors: Priors) -> list["Rim | Nuclei"]:
    """The places. Each one's ``correct`` changes (channel, site) values in place, given the tissue means."""
    rim = Rim(lattice, priors.tissues)
    if priors.nuclei is None or not (priors.nuclei.data > 0.5).any():
        return [rim]
    return [rim, Nuclei(lattice, priors.nuclei)]


class Rim:
    """What looks like WM at the mask's edge, far from any: fat and vessels, or on T2w, bone."""

    def __init__(self, lattice: Lattice, tissues: Volume) -> None:
        enclosure = lattice.enclosure(_RIM_MM)
        white = tissues.with_data(gaussian(tissues.data[WM], _RIM_MM / tissues.spacing))
        self._sites = np.flatnonzero(enclosure < 0.95)
        self._outer = ramp(enclosure[self._sites], 0.95, 0.85)
        self._unexpected = ramp(sample(white, lattice, self._sites), 0.1, 0.04)

    def correct(self, values: Array, means: Array) -> None:
        """Count it as CSF."""
        if _whiteness(means[CSF][:, None], means)[0] > 0.7:
            return  # As on FLAIR, where a mixture of GM and CSF looks like WM.

        def clear(part: slice) -> None:
            seen = values.take(self._sites[part], axis=1)
            whiteness = _whiteness(seen, means)
            foreign = np.maximum(self._unexpected[part] * ramp(whiteness, 0.4, 0.7), ramp(whiteness, 1.5, 2))
            values[:, self._sites[part]] = seen + self._outer[part] * foreign * (means[CSF][:, None] - seen)

        run_chunks(clear, len(self._sites))


class Nuclei:
    """How far their myelin and iron make them resemble WM depends on the scanner, so it is measured."""

    def __init__(self, lattice: Lattice, nuclei: Volume) -> None:
        nuclei = nuclei.crop(bounding_box(nuclei.data.max(axis=0) > 0.01, 1))
        sites, grid = lattice.within(nuclei.grid)
        shares = resample(nuclei, grid).data
        touched = (sites >= 0) & shares.any(axis=0)
        self._shares, self._sites = shares[:, touched], sites[touched]

    def correct(self, values: Array, means: Array) -> None:
        """Give each a GM intensity of its own. What is on CSF's side of GM stays, and so do ventricles."""
        position = _whiteness(values[:, self._sites], means)
        cores = (self._shares > 0.8) & (position > _CSF_SIDE)
        if not cores.any():
            return
        need = ramp(np.asarray(np.median(position[cores.any(axis=0)])), _TRUSTED, _MISLEADING)
        level = np.zeros(len(self._sites))
        for share, core in zip(self._shares, cores, strict=True):
            if core.any():
                level += share * need * max(np.median(position[core]) - _TARGET, 0)
        step = means[WM] - means[GM]
        values[:, self._sites] -= (step[:, None] * np.clip(position, 0, level)).astype(np.float32)


def _whiteness(values: Array, means: Array) -> Array:
    """Each site's position on the line from GM (0) to WM (1), over the channels that it has."""
    step, offsets = means[WM] - means[GM], values - means[GM][:, None]
    seen = np.isfinite(offsets)
    along = (step[:, None] * np.where(seen, offsets, 0)).sum(axis=0)
    return along / np.maximum((np.square(step)[:, None] * seen).sum(axis=0), 1e-30)
