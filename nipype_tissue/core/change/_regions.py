"""The change of each region's volume, and of the cortex's thickness."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import dilate
from ..numerics.threads import map_threads
from ..registration import resample
from ..tissues import GM, TISSUES, WM
from ..volume import Array, Volume
from ._halfway import Halfway
from ._ledger import Ledger
from ._sites import Sites
from .visit import Visit

_HELD = 0.3
_REACH = 2  # voxels
_FEWEST_VOXELS = 20
_LIKELY_STRAIN = 0.015
_VOXELS_PER_SAMPLE = 12


@dataclass(frozen=True)
class RegionChange:
    """Ratios, by the set of regions and the region's number."""

    volumes: dict[str, dict[int, float]]
    thicknesses: dict[str, dict[int, float]]
    mean_thickness: float | None = None


def change_of_regions(ledger: Ledger, halfway: Halfway, visits: Sequence[Visit]) -> RegionChange:
    """Each visit's own labels give a figure, and the two are averaged."""
    sets = [name for name in visits[0].regions if name in visits[1].regions]
    cortices = [_cortex_labels(visit) for visit in visits if visit.cortex is not None]
    found = RegionChange({}, {})
    if not sets and len(cortices) < len(visits):
        return found
    tissues = [ledger.tissue(tissue) for tissue in range(len(TISSUES))]
    assert halfway.shift is not None
    widening = _widening(ledger, halfway.shift) if len(cortices) == len(visits) else None

    def sums(images: list[Array]) -> list[_RegionSums]:
        def of(n: int) -> _RegionSums:
            labels = halfway.carry_labels(n, visits[n].volume(images[n]), ledger.sites.grid)
            return _RegionSums(ledger, tissues, labels)

        return map_threads(of, range(len(visits)))

    for name in sets:
        both = sums([visit.regions[name] for visit in visits])
        found.volumes[name] = _mean(*(one.volumes(visits[0].nuclei.get(name, ())) for one in both))
        if widening is not None:
            found.thicknesses[name] = _mean(*(one.thicknesses(widening) for one in both))
    if widening is None:
        return found
    return replace(found, mean_thickness=_mean(*(one.thicknesses(widening) for one in sums(cortices))).get(1))


def _cortex_labels(visit: Visit) -> Array:
    """1 in the cerebral cortex, and 2 in the GM that lies clear of it."""
    assert visit.cortex is not None
    other = (visit.fractions[GM] > 0.5) & ~dilate(visit.cortex, 2.5, visit.grid.spacing)
    return visit.cortex + 2 * other.astype(np.uint8)


def _mean(first: dict[int, float], second: dict[int, float]) -> dict[int, float]:
    return {
        number: math.exp((value + second[number]) / 2) for number, value in first.items() if number in second
    }


class _RegionSums:
    """One visit's labels on the halfway grid, and the volume of each label's tissues at both visits.

    A region holds the tissues that make up much of it. It also takes them from the voxels just outside,
    since its border moves there too.
    """

    def __init__(self, ledger: Ledger, tissues: list[Array], labels: Array) -> None:
        self._ledger, sites = ledger, ledger.sites
        labels = sites.take(labels)
        self.numbers = np.union1d(labels[np.flatnonzero(np.diff(labels))], [0, labels[-1]])
        self._ranks = np.searchsorted(self.numbers, labels)
        held = np.array([self._sum(self._ranks, share) for share in ledger.borders.fractions])
        self._holds = (held >= _HELD * held.sum(axis=0)) & (self.numbers != 0)
        self._owners = [self._spread(tissue) for tissue in range(len(TISSUES))]
        self._amounts = np.array(
            [
                [self._sum(owners, amount) for amount in both]
                for owners, both in zip(self._owners, tissues, strict=True)
            ]
        )

    def volumes(self, compact: Collection[int] = ()) -> dict[int, float]:
        """The logarithm of each region's ratio. Those in ``compact`` are taken to change as a whole."""
        found = self._logarithms((self._amounts * self._holds[:, None]).sum(axis=0))
        return found | {
            number: self._as_a_whole(number, found[number]) for number in compact if number in found
        }

    def thicknesses(self, widening: Array) -> dict[int, float]:
        """The same for each region's GM over its area, whose own logarithm is ``widening``."""
        grey = self._ledger.borders.fractions[GM] * self._ledger.covered
        areas = self._sum(self._owners[GM], grey * widening) / (self._sum(self._owners[GM], grey) + 1e-6)
        found = self._logarithms(self._amounts[GM] * self._holds[GM])
        return {number: value - float(areas[self._rank(number)]) for number, value in found.items()}

    def _rank(self, number: int) -> int:
        return int(np.searchsorted(self.numbers, number))

    def _sum(self, ranks: Array, values: Array) -> Array:
        return np.bincount(ranks, values, len(self.numbers))

    def _logarithms(self, amounts: Array) -> dict[int, float]:
        enough = amounts.min(axis=0) >= _FEWEST_VOXELS
        values = np.log(amounts[1, enough] / amounts[0, enough])
        return dict(zip(self.numbers[enough].tolist(), values.tolist(), strict=True))

    def _spread(self, tissue: int) -> Array:
        """The rank of the region to which each site's share of this tissue belongs."""
        ledger, sites = self._ledger, self._ledger.sites
        holds = self._holds[tissue, self._ranks]
        whole = sites.paint(np.where(holds, self._ranks + 1, 0).astype(np.int32))
        present = (ledger.borders.fractions[tissue] > 0.01) | (np.abs(ledger.gains[tissue]) > 0.05)
        open_sites = sites.indices[present & ~holds]
        for _ in range(_REACH):
            found = np.zeros(len(open_sites), np.int32)
            for pair in Sites(sites.grid, open_sites).neighbours(whole):
                for neighbour in pair:
                    found = np.where(found > 0, found, neighbour)
            whole.ravel()[open_sites] = found
            open_sites = open_sites[found == 0]
        owners = sites.take(whole)
        return np.where(owners > 0, owners - 1, self._rank(0))

    def _as_a_whole(self, number: int, summed: float) -> float:
        """Much of a nucleus's border has no contrast, and the warp does not see it move.

        One affine, fitted to the borders that show, carries their movement to the rest. It counts as far as
        they determine it.
        """
        ledger, rank = self._ledger, self._rank(number)
        places, known = ledger.sites.box_around(self._ranks == rank, 5)
        known &= ledger.difference[places] != 0
        own = self._ranks[places] == rank
        fitted = dilate(own, 1, np.ones(3)) & known
        if fitted.sum() < 10 * _FEWEST_VOXELS:
            return summed

        image = ledger.image[places]
        slopes = np.array(np.gradient(gaussian(image, 0.7)))
        shifts = 2 * ledger.stretch.shifts[::-1][:, places] / ledger.sites.grid.spacing[0]
        seen = (shifts * slopes).sum(axis=0) - gaussian(ledger.difference[places], 0.7)
        offsets = [line - line[own].mean() for line in np.indices(own.shape)]
        moves = np.array([slope * offset for slope in slopes for offset in (*offsets, 1)])
        terms = np.vstack([moves[:, fitted], image[fitted], np.ones(fitted.sum())])
        inverse = np.linalg.pinv(terms @ terms.T)
        affine = (inverse @ terms @ seen[fitted])[:12]
        left, trace = np.tensordot(affine, moves, 1) - seen, np.eye(3, 4).ravel()
        doubt = _VOXELS_PER_SAMPLE * left[fitted].var() * trace @ inverse[:12, :12] @ trace

        gained = amount = 0.0
        for tissue in np.flatnonzero(self._holds[:, rank]):
            owned = (self._owners[tissue][places] == rank) & known
            gained += (left * ledger.gains[tissue][places])[owned].sum()
            amount += ledger.borders.fractions[tissue][places][owned].sum()
        whole = np.log(ledger.stretch.growth) + trace @ affine + gained / max(amount, _FEWEST_VOXELS)
        return float(summed + (whole - summed) * _LIKELY_STRAIN**2 / (_LIKELY_STRAIN**2 + doubt))


def _widening(ledger: Ledger, shift: Volume) -> Array:
    """The logarithm of the ratio of the cortex's area at each site: the warp's strain along the cortex."""
    sites, fractions = ledger.sites, ledger.borders.fractions
    depth = Volume(sites.spread(fractions[WM] + fractions[GM] / 2, 1), sites.grid.affine)
    normals = np.array(np.gradient(resample(depth, shift.grid).data))
    normals /= np.sqrt(np.square(normals).sum(axis=0) + np.float32(1e-6))
    strain = np.full(shift.grid.shape, 2 / 3 * np.log(ledger.stretch.growth), np.float32)
    for a, moves in enumerate(2 * shift.data[::-1] / np.float32(shift.spacing[0])):
        for b, slope in enumerate(np.gradient(moves)):
            strain += slope * ((a == b) - normals[a] * normals[b])
    return sites.take(resample(shift.with_data(strain), sites.grid, extend=True).data)
