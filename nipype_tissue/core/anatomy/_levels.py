"""How the intensity of each tissue differs from place to place."""

import numpy as np

from .._filters import gaussian, ramp
from .._threads import map_threads
from ..tissues import CSF, GM, WM
from ..volume import Array
from ._classes import CLASSES, CORTEX, GREY_CLASSES, NUCLEI, VENTRICLES, WHITE, WHITE_CLASSES

# Intensities are in units of the contrast between GM and WM.
_PEAK_WIDTH = 0.15
_REGION_MM = 12.0
_REGIONAL_ERROR = 0.03  # what partial volumes alone put into a regional mean
_CLASS_ERROR = 0.22  # and what they and a misplaced atlas put into a class's
_CLEAR, _BLURRED = 0.12, 0.2  # WM's standard deviation
_FEWEST_SITES = 5
_CELL = 3  # regional means are kept on cells of this many sites a side


class Levels:
    """The offset of each class from its tissue's mean, and of each region from its class's."""

    def __init__(self, channels: int, cells: Array, spacing: Array) -> None:
        """``cells`` holds the (3, site) indices of the sites in a box whose voxels have this ``spacing``."""
        self.classes = np.zeros((VENTRICLES, channels), np.float32)
        self.outer_fluid = np.zeros(channels, np.float32)
        coarse = cells.astype(np.intp) // _CELL
        self._shape, self._spacing = tuple(coarse.max(axis=1) + 1), spacing * _CELL
        self._cells = np.ravel_multi_index(tuple(coarse), self._shape)
        #: (GM or WM, channel, cell...), and the matrix from a site's indices to a cell's.
        self.regions = np.zeros((2, channels, *self._shape), np.float32)
        self.to_cells = np.diag([1 / _CELL] * 3 + [1])
        self.to_cells[:3, 3] = (1 / _CELL - 1) / 2
        #: The standard deviation of the cortex's regional mean in the first channel.
        self.variation = 0.0
        self._nuclei = 0.0

    def trust(self, width: float | None) -> float:
        """How far the scan departs from three even tissues that intensity can tell apart, from 0 to 1.

        Offsets that are no larger than their own errors are shrunk away by it, all together. With no
        ``width``, that of WM, there is no atlas to measure by, and only the nuclei count.
        """
        if width is None:
            return self._nuclei**3 / (self._nuclei**3 + _CLASS_ERROR**6)
        uneven = (self._nuclei + (3 * self.variation) ** 2) / _CLASS_ERROR**2
        return max(uneven**3 / (uneven**3 + 1), float(ramp(np.array(width), _CLEAR, _BLURRED)))

    def fit_classes(
        self, values: Array, cores: list[Array], flatness: Array, means: Array, contrast: Array
    ) -> None:
        """Take each class's commonest intensity among the sites at which the atlas is surest of it."""
        to_white, to_fluid = (
            (step / contrast**2) / max(step @ (step / contrast**2), 1e-6)
            for step in means[[WM, CSF]] - means[GM]
        )

        def fit(number: int) -> float | None:
            """Returns how far a nucleus lies from its tissue, squared."""
            sites = cores[number]
            seen = values[:, sites] - means[GM][:, None]
            solid = to_fluid @ seen < (0.9 if number in NUCLEI else 0.35)  # False in a gap too.
            if np.count_nonzero(solid) < _FEWEST_SITES:
                return None
            seen, weights = seen[:, solid], flatness[sites][solid] + 1e-12
            position = to_white @ seen
            middle = np.quantile(position, 0.5, weights=weights, method="inverted_cdf")
            weights = weights * np.exp(-0.5 * np.square((position - middle) / _PEAK_WIDTH))
            self.classes[number] = seen @ weights / weights.sum() + means[GM] - means[CLASSES[number].tissue]
            size = np.square(self.classes[number] / contrast).mean()
            if number in NUCLEI:
                return float(size)
            self.classes[number] *= size / (size + _CLASS_ERROR**2)
            return None

        sizes = map_threads(fit, [number for number in range(len(cores)) if number not in (CORTEX, WHITE)])
        measured = [size for size in sizes if size is not None]
        # The pallidum looks like WM even where the others do not.
        self._nuclei = float(np.mean(sorted(measured)[:2])) if measured else 0.0

    def fit_regions(self, residuals: Array, weights: Array, contrast: Array, trust: float) -> None:
        """Smooth what the classes' means leave of GM and WM: (tissue, channel, site) ``residuals``."""

        def smooth(values: Array) -> Array:
            sums = np.bincount(self._cells, values, np.prod(self._shape)).reshape(self._shape)
            return gaussian(sums, _REGION_MM / self._spacing)

        def fit(tissue: int) -> float:
            support, spreads = smooth(weights[tissue]), []
            share = support / (support.sum() + np.float32(1e-20))
            support += np.float32(0.15) * (support * share).sum() + np.float32(1e-20)
            for channel, limit in enumerate(contrast.tolist()):
                level = (
                    smooth(
                        weights[tissue] * np.clip(np.nan_to_num(residuals[tissue, channel]), -limit, limit)
                    )
                    / support
                )
                level -= (level * share).sum()
                spreads.append(float(np.sqrt((level**2 * share).sum())) / limit)
                self.regions[tissue, channel] = level * (
                    trust * spreads[-1] ** 2 / (spreads[-1] ** 2 + _REGIONAL_ERROR**2)
                )
            return spreads[0]

        self.variation = map_threads(fit, [GM, WM])[GM]

    def class_offsets(self, shares: Array, ventricular: Array, trust: float) -> Array:
        """(tissue, channel, ...) offsets, from the layout's maps or from their values at some sites."""
        offsets = np.float32(trust) * self.classes
        parts = [np.tensordot(offsets[part].T, shares[part], 1) for part in (GREY_CLASSES, WHITE_CLASSES)]
        return np.stack([*parts, np.multiply.outer(np.float32(trust) * self.outer_fluid, 1 - ventricular)])


def core_sites(at_sites: Array) -> list[Array]:
    """For each class of GM and WM, the sites at which the atlas is surest of it."""
    return [np.flatnonzero(prior > max(0.8 * prior.max(), 0.3)) for prior in at_sites]
