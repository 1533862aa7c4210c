"""What each halfway voxel holds at each visit, from which the change of any part of the brain is a sum."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.filters import gaussian
from ..registration import resample
from ..registration.field import determinants
from ..tissues import CSF, GM, WM
from ..volume import Array, Grid, Volume
from ._borders import Borders
from ._halfway import SIGNS, Halfway
from ._sites import Sites

_MAP_MM = 3.0
_SMALLEST_JACOBIAN = 0.05


@dataclass(frozen=True, eq=False)
class Stretch:
    """The warp at some halfway sites, on the scale that the skull gives."""

    shifts: Array
    """(3, site), in mm along the world's axes."""
    sizes: Array
    """(visit, site): the volume that the voxel has there."""
    growth: float
    """The affine's part in the ratio of those volumes."""

    @classmethod
    def of(cls, halfway: Halfway, sites: Sites, skull: float | None) -> Self:
        assert halfway.shift is not None
        # The grid's axes are the world's, reversed.
        size, growth = np.float32(sites.grid.spacing[0]), halfway.growth / (skull or 1)
        field = resample(
            halfway.shift.with_data(halfway.shift.data[::-1] / size), sites.grid, extend=True
        ).data
        shifts, sizes = size * sites.take(field)[::-1], []
        for sign in SIGNS:
            field *= -1
            sizes.append(
                np.maximum(sites.take(determinants(field)), _SMALLEST_JACOBIAN) * growth ** (sign / 2)
            )
        return cls(shifts, np.array(sizes), growth)


@dataclass(frozen=True, eq=False)
class Ledger:
    """All arrays are over the sites of ``borders``."""

    borders: Borders
    stretch: Stretch
    image: Array
    """The mean of both visits."""
    difference: Array
    """What only a moved border explains, and zero where that cannot be told."""
    gains: Array
    """(tissue, site), per unit of difference."""
    covered: Array

    @property
    def sites(self) -> Sites:
        return self.borders.sites

    def amounts(self, share: Array, gain: Array) -> Array:
        """(visit, site): the volume, in voxels, of something with this mean share and gain."""
        half = np.clip(gain * self.difference, -1, 1) / 2
        return np.array([share - half, share + half]) * self.stretch.sizes * self.covered

    def tissue(self, tissue: int) -> Array:
        return self.amounts(self.borders.fractions[tissue], self.gains[tissue])

    def ventricles(self, share: Array) -> Array:
        """From an image of their share. They take the change of the CSF that is theirs."""
        sites, fluid = self.sites, np.maximum(self.borders.fractions[CSF], 0)
        theirs = sites.take(gaussian(share, 1)) / (sites.nearby(fluid, 1) + np.float32(1e-4))
        return self.amounts(sites.take(share), self.gains[CSF] * np.minimum(theirs, 1))

    def local_change(self, parts: Iterable[Array], coarse: Grid) -> Volume:
        """The change in per cent within a few millimetres, of whichever of these amounts a voxel holds."""
        total, held = np.zeros((2, *coarse.shape), np.float32)
        for amounts in parts:
            pooled = [self._pooled(amount, coarse) for amount in amounts]
            before, after = (np.maximum(gaussian(p, _MAP_MM / coarse.spacing), 0) + 1e-3 for p in pooled)
            share = np.maximum(pooled[0] + pooled[1], 0) / 2
            total += share * 100 * (after / before - 1)
            held += share
        return Volume(total / np.maximum(held, np.float32(0.25)), coarse.affine)

    def border_shift(self, coarse: Grid) -> Volume:
        """How far the brain's border nearby has moved outwards, in mm. It is zero away from any."""
        sites, size = self.sites, np.float32(self.sites.grid.spacing[0])
        brain = self.borders.fractions[GM] + self.borders.fractions[WM]
        outwards = np.array([back - forth for back, forth in sites.neighbours(sites.paint(brain))])[::-1]
        outwards *= self.covered / (2 * size)
        moves = sites.points()
        moves -= (moves @ brain / brain.sum())[:, None]
        moves *= self.stretch.growth ** (1 / 3) - 1
        moves += 2 * self.stretch.shifts
        swept = np.einsum("as,as->s", moves, outwards) - self.gains[CSF] * self.difference
        area = np.sqrt(np.einsum("as,as->s", outwards, outwards))
        swept, area = (gaussian(self._pooled(v, coarse), _MAP_MM / coarse.spacing) for v in (swept, area))
        return Volume(swept / (area + np.float32(0.005)), coarse.affine)

    def _pooled(self, values: Array, coarse: Grid) -> Array:
        """The mean of the eight fine voxels in each coarse one."""
        return resample(Volume(self.sites.paint(values), self.sites.grid.affine), coarse).data


def ratio(amounts: Array) -> float | None:
    """The later sum over the earlier one."""
    before, after = amounts.sum(axis=1, dtype=np.float64)
    return float(after / before) if min(before, after) > 0 else None
