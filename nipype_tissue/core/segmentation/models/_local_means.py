"""How the intensity of each tissue differs from place to place."""

import numpy as np

from ...head.classes import PARTS_OF, Part
from ...head.prior import HeadPrior
from ...numerics.filters import gaussian
from ...numerics.separable import mean_on
from ...numerics.threads import in_pairs, map_threads
from ...tissues import CSF, GM
from ...volume import Array, Volume, to_world
from ..lattice import Lattice
from ..priors import at_sites

_CELL_MM = 6.0
_MAIN = Part.CORTEX, Part.CEREBRAL_WHITE, Part.LATERAL_VENTRICLES
_FEWEST_ML = 0.02
_REGION_MM = 12.0
_PART_ERROR, _REGION_ERROR = 0.1, 0.03  # of the contrast


class LocalMeans:
    """The offset of each part from its tissue's mean, and of each region of GM and WM from its parts'."""

    def __init__(self, prior: HeadPrior, lattice: Lattice, channels: int) -> None:
        self._prior = prior
        self._parts = np.stack(map_threads(lambda part: at_sites(prior.parts, part, lattice), list(Part)))
        self._votes = np.square(self._parts)
        #: (tissue, site) shares of the cortex, cerebral WM and lateral ventricles in their tissues.
        self.main_parts = self._parts[list(_MAIN)]
        self._site_ml = lattice.spacing.prod() / 1000
        self.offsets = np.zeros((len(Part), channels), np.float32)
        step = np.diag([*(_CELL_MM / prior.parts.spacing), 1])
        shape = np.ceil(prior.parts.grid.shape / step.diagonal()[:3]).astype(int) + 1
        self._regions = Volume(np.zeros((2, channels, *shape), np.float32), prior.parts.affine @ step)
        to_cells = np.linalg.solve(self._regions.affine, lattice.grid.crop(lattice.box).affine)
        cells = np.rint(to_world(to_cells, lattice.indices(slice(None)).T)).astype(np.intp)
        self._cells = np.ravel_multi_index(tuple(cells.T), tuple(shape), mode="clip")
        #: The standard deviation of the cortex's regional mean in the first channel, over the contrast.
        self.variation = 0.0

    def fit(self, tissue: int, residuals: Array, weights: Array, contrast: Array) -> Array:
        """From (channel, site) values less the tissue's mean. Gives its offsets at those sites.

        An offset that is no larger than what partial volumes alone would put into it is shrunk away.
        """
        parts = PARTS_OF[tissue]
        votes = self._votes[parts]
        totals = votes @ weights + _FEWEST_ML / self._site_ml
        found = votes @ (weights * residuals).T / totals[:, None]
        self.offsets[parts] = found * found**2 / (found**2 + (_PART_ERROR * contrast) ** 2)
        self.offsets[_MAIN[tissue]] = 0
        offsets = self.offsets[parts].T @ self._parts[parts]
        if tissue == CSF:
            return offsets
        regions = self._regions.data[tissue]
        spreads = self._fit_regions(regions, residuals - offsets, weights, contrast)
        if tissue == GM:
            self.variation = spreads[0]
        return offsets + regions.reshape(len(regions), -1).take(self._cells, axis=1)

    def finish(self) -> None:
        """Let go of what only ``fit`` needs."""
        del self._parts, self._votes, self.main_parts, self._cells

    def on(self, lattice: Lattice, means: Array) -> Array:
        """The (tissue, channel, site) local means on any lattice over the scan, from the tissues' own."""
        stack, grid = self._prior.parts, lattice.grid.crop(lattice.box)
        local = np.empty((*means.shape, len(lattice)), np.float32)

        def fill(row: tuple[int, ...]) -> None:
            tissue, channel = row
            parts = PARTS_OF[tissue]
            level = np.einsum(
                "p,pijk->ijk", self.offsets[parts, channel] / np.float32(255), stack.data[parts]
            )
            if tissue != CSF:
                level += mean_on(self._regions.with_data(self._regions.data[row]), stack.grid)
            offsets = lattice.from_box(mean_on(stack.with_data(level), grid))
            np.add(offsets, np.float32(means[row]), out=local[row])

        list(in_pairs(fill, list(np.ndindex(means.shape))))
        return local

    def _fit_regions(self, out: Array, residuals: Array, weights: Array, contrast: Array) -> list[float]:
        def smooth(values: Array) -> Array:
            sums = np.bincount(self._cells, values, out[0].size).reshape(out[0].shape)
            return gaussian(sums, _REGION_MM / _CELL_MM)

        support, spreads = smooth(weights), []
        share = support / (support.sum() + np.float32(1e-20))
        support += np.float32(0.15) * (support * share).sum() + np.float32(1e-20)
        for channel, limit in enumerate(contrast.tolist()):
            level = smooth(weights * residuals[channel].clip(-limit, limit)) / support
            level -= (level * share).sum()
            spreads.append(float(np.sqrt((level**2 * share).sum())) / limit)
            out[channel] = level * (spreads[-1] ** 2 / (spreads[-1] ** 2 + _REGION_ERROR**2))
        return spreads
