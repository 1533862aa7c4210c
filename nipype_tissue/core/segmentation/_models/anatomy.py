"""The default model: unmixing, with an atlas of the whole head that is fitted along with the intensities.

It follows Ashburner and Friston (2005) and Puonti et al. (2016), with mixed voxels as classes, and
lesions as in Van Leemput et al. (2001). Two classes are no tissue of their own: lesions count as WM, and
foreign matter as CSF.
"""

from functools import partial
from typing import Any

import numpy as np

from ....methods import Method
from ..._filters import ramp
from ..._morphology import dilate
from ..._threads import run_chunks, side_by_side
from ...anatomy._classes import CLASSES, CORTEX, OUTER_CSF, VENTRICLES
from ...anatomy._evidence import Intensities
from ...anatomy._geometry import Geometry
from ...anatomy._layout import Layout, classes_from_tissues
from ...anatomy._levels import Levels, core_sites
from ...anatomy._priors import log_priors
from ...anatomy._ribbon import Ribbon
from ...registration import resample
from ...tissues import CSF, GM, WM
from ...volume import Array, Volume
from .._classes import CSF_WM, FIVE_CLASSES, FOREIGN, LESION
from .._lattice import Lattice
from ..priors import complete, sample
from .base import Samples
from .unmixing import UnmixingModel

# The iterations after which the geometry is measured, the atlas is warped, and the loop ends.
_GEOMETRY, _WARP, _ITERATIONS = (2, 3, 5, 6), 3, 7
_CORRELATED = 1.85  # errors of neighbours go together, so a class counts as this many times wider
# The cortex varies within a region too: by the square of its variation between regions, times this.
_REGIONAL_WIDTH, _MOST_VARIATION = 75.0, 0.1
_NARROW = 0.28  # of the contrast: at twice this width, the priors count double
_TILT = 3.0  # how far the priors move the share of WM in a GM/WM voxel
_ATLAS_VOTE = 3.0  # of the atlas alone in a regional mean, which frees a region that has the wrong tissue
_CISTERN, _PURE_SHARE = 0.65, 0.39  # where outer CSF is sampled, and how much of the sample is pure
_FEWEST_CISTERN_SITES = 100


class AnatomyModel(UnmixingModel):
    """Its evidence holds the priors, which change as the atlas is warped and the tissues take shape."""

    _maps: Volume
    """The log priors on the grid and, once it has finished, the local means and the ribbon's weights."""
    _log_priors: Array

    def __init__(self, samples: Samples, method: Method) -> None:
        assert samples.priors is not None
        self._lattice, self._method = samples.lattice, method
        self.grid = samples.lattice.grid.crop(samples.lattice.box)
        self.atlas, self.geometry = samples.priors.atlas, Geometry()
        self._enclosed = samples.lattice.enclosure(3.0) > 0.97
        side_by_side(partial(super().__init__, samples, method), self._lay_out_atlas)
        self.classes = (*FIVE_CLASSES, CSF_WM, FOREIGN, LESION)
        self._mask = samples.lattice.to_box(np.ones(len(samples.lattice), bool))
        self._whole_head = _has_surroundings(samples.images[0][samples.lattice.box], self._mask)
        self._levels = Levels(len(samples.values), samples.lattice.indices(slice(None)), self.grid.spacing)
        self._shares = np.empty((3, len(samples.lattice)), np.float32)
        self._iterations, self._widening = 0, 1.0
        self.trust = 0.0
        if not self.atlas:
            tissues, nuclei = complete(samples.priors.tissues), samples.priors.nuclei
            self._lay_out(
                classes_from_tissues(
                    resample(tissues, self.grid, extend=True).data,
                    resample(nuclei, self.grid).data if nuclei else None,
                    samples.lattice.to_box(self._interior),
                )
            )
        self._update_flatness(samples.values)
        self._fit_levels(samples.values)
        self._update_priors()

    @property
    def follows_sulci(self) -> bool:
        """Whether the depth below the CSF helps to tell the cortex from WM."""
        return bool(self.trust and self._fluid_apart().any())

    def log_likelihood(self, values: Array) -> Array:
        evidence, intensities = np.empty_like(self._log_priors), self._intensities()

        def weigh(part: slice) -> None:
            found = self._log_priors[:, part].copy()
            self._shares[:, part] = intensities.weigh(values[:, part], self._local[..., part], found)
            evidence[:, part] = found

        run_chunks(weigh, values.shape[1], width=8)
        return evidence

    def classify(self, values: Array, lattice: Lattice) -> tuple[Array, Array]:
        """The (class, site) log evidence on any lattice over the scan, and the shares within mixtures.

        This is the model's last use of its maps, which make room for the solver's state.
        """
        count, intensities = len(self.classes), self._intensities()
        ribbon = Ribbon(len(lattice), self.means)
        evidence, shares = (np.empty((rows, len(lattice)), np.float32) for rows in (count, 3))

        def weigh(part: slice) -> None:
            maps = sample(self._maps, lattice, part)
            found, means = maps[:count], maps[count:-1].reshape(3, len(values), -1)
            mixed = intensities.weigh(values[:, part], means, found)
            evidence[:, part], shares[:, part] = found, mixed
            ribbon.observe(part, found, mixed, maps[-1])

        run_chunks(weigh, len(lattice), width=8)
        del self._maps
        if self.follows_sulci:
            ribbon.revise(lattice, evidence, shares, self.trust, intensities.give)
        return evidence, shares

    def expected(self, tissues: list[int], channel: int) -> Array:
        return self.means[tissues, channel, None].astype(np.float32) + self._offsets[tissues, channel]

    def refit(self, values: Array, memberships: Array) -> None:
        if self._iterations in _GEOMETRY:
            del self._maps, self._log_priors  # Their successors take their place in memory.
            # Only on T1w does the mask's edge show that it was cut along the cortex.
            meninges = self._whole_head or self._lacks_t1w()  # Read before the other thread moves the means.
            shapes, _ = side_by_side(
                lambda: self._measure_shapes(memberships, meninges),
                lambda: self._follow_intensities(values, memberships),
            )
            # On PDw, CSF looks like GM, and shapes drawn from the two would mislead.
            if self._fluid_apart().any():
                self._follow_shapes(*shapes)
        else:
            self._follow_intensities(values, memberships)
        self._fit_levels(values)

    def prepare(self) -> None:
        if self._iterations in _GEOMETRY:
            self._update_priors()
        self._iterations += 1

    def has_converged(self, change: Array, iterations: int) -> bool:
        """A fixed schedule: twice as many iterations move the volumes by about half a per cent."""
        return iterations >= _ITERATIONS

    def finish(self) -> None:
        """Widen the classes by what the regional means leave unexplained, so that the priors weigh more."""
        super().finish()
        contrast, measured = self._contrast(), np.sqrt(np.diag(self.covariances[0]))
        regional = _REGIONAL_WIDTH * min(self._levels.variation, _MOST_VARIATION) ** 2 * contrast
        widths = np.hypot(measured * (1 + self.trust * (_CORRELATED - 1)), self.trust * regional)
        # Wide classes alone do not reach a mixture, whose density is flat: the priors also count for more.
        lean = self.trust * float(ramp((widths / contrast).min(), _NARROW, 2 * _NARROW))
        self._maps.data[:-2] *= np.float32(1 + lean)
        self._maps.data[-1] *= np.float32(1 + lean / 4)
        self._widening = min(float((widths / measured).mean()), 2.0)
        self.covariances[:] = np.diag(widths**2)
        means = self._levels.class_offsets(self.layout.shares, self.layout.ventricular, self.trust)
        means[:2] += self._regions()
        means += self.means.astype(np.float32)[..., None, None, None]
        ribbon = self.layout.shares[[CORTEX]] * (1 - self.layout.ventricular) * (1 - self.layout.deep_white)
        # These are as large as the results that are about to be made.
        del self.layout, self.geometry, self._log_priors, self._class_shares, self._local, self._offsets
        self._maps = Volume(
            np.concatenate([self._maps.data, means.reshape(-1, *self.grid.shape), ribbon]), self.grid.affine
        )

    def estimates(self) -> dict[str, Any]:
        levels = (
            self.means[np.array([c.tissue for c in CLASSES[:VENTRICLES]])] + self.trust * self._levels.classes
        )
        return {
            "class_means": {c.name: level.tolist() for c, level in zip(CLASSES, levels, strict=False)},
            "cortical_variation": self._levels.variation,
            "anatomy_weight": self.trust,
        }

    def _lay_out_atlas(self) -> None:
        if self.atlas:
            self._lay_out(self.atlas.cavity_on(self.grid))

    def _lay_out(self, classes: Array) -> None:
        self.layout = Layout.from_classes(classes, self.grid.spacing)
        at_sites = self._lattice.from_box
        self._class_shares, self._ventricular = (
            at_sites(self.layout.shares),
            at_sites(self.layout.ventricular),
        )
        self._cores = core_sites(at_sites(classes[:VENTRICLES]))
        self._sure = at_sites(self.layout.tissues[:2]) ** 3
        self._cisterns = np.flatnonzero((at_sites(classes[OUTER_CSF]) > _CISTERN) & self._enclosed)

    def _lacks_t1w(self) -> bool:
        """Whether GM is brighter than WM in every channel."""
        return bool((self.means[GM] > self.means[WM]).all())

    def _fluid_apart(self) -> Array:
        """Whether each channel tells CSF from GM about as well as it tells WM, and by a tenth at least."""
        least = np.maximum(0.7 * self._contrast(), 0.1 * np.abs(self.means[GM]))
        return np.abs(self.means[CSF] - self.means[GM]) > least

    def _regions(self) -> Array:
        levels = self._levels
        regions = Volume(
            levels.regions.reshape(-1, *levels.regions.shape[2:]),
            self.grid.affine @ np.linalg.inv(levels.to_cells),
        )
        return resample(regions, self.grid, extend=True).data.reshape(2, -1, *self.grid.shape)

    def _fit_levels(self, values: Array) -> None:
        contrast = self._contrast()
        _, regions = side_by_side(
            lambda: self._levels.fit_classes(values, self._cores, self._flatness, self.means, contrast),
            lambda: self._lattice.from_box(self._regions()),
        )
        if self._method.lookalikes:
            width = np.sqrt(np.diag(self._white_covariance)) / contrast
            self.trust = self._levels.trust(
                float(width.min()) * (self._iterations > 1) if self.atlas else None
            )
            if self.atlas and self._lacks_t1w():
                self.trust = 1.0  # Only on T1w are the tissues told apart by intensity alone.
        if self._iterations >= _WARP and len(self._cisterns) > _FEWEST_CISTERN_SITES:
            # Vessels and membranes make the CSF around the brain less pure than the ventricles'.
            away = np.sign(self.means[CSF] - self.means[GM])[:, None]
            purest = away * np.nanquantile(away * values[:, self._cisterns], 1 - _PURE_SHARE, axis=1)[:, None]
            meninges = np.where(self.means[GM] > self.means[WM], 1, self.geometry.meninges)
            meninges = meninges * self._fluid_apart()
            self._levels.outer_fluid[:] = meninges * np.nan_to_num(purest[:, 0] - self.means[CSF])
        self._offsets = self._levels.class_offsets(self._class_shares, self._ventricular, self.trust)
        self._local = self._offsets + self.means.astype(np.float32)[..., None]
        self._local[:2] += regions

    def _follow_intensities(self, values: Array, memberships: Array) -> None:
        roughness = self._update_flatness(values)
        weights = self.pure_weights(memberships)
        levelled = values - (self._local - self.means.astype(np.float32)[..., None])
        self._fit_means(levelled, values, weights, roughness)
        if self._iterations:
            doubted = memberships[0] + memberships[6] + memberships[7]
            regional = (
                memberships[[2, 4]] + np.float32(_ATLAS_VOTE * self.trust) * self._sure * (1 - doubted)
            ) * self._flatness
            residuals = values - self.means[:2, :, None].astype(np.float32) - self._offsets[:2]
            self._levels.fit_regions(residuals, regional, self._contrast(), self.trust)

    def _measure_shapes(self, memberships: Array, meninges: bool) -> tuple[Geometry, Array]:
        """The tissues' geometry, and their fractions on the grid."""
        csf, csf_gm, gm, gm_wm, wm, csf_wm, foreign, lesion = memberships
        wet_grey, white, wet_white = self._shares
        fractions = np.empty((5, len(csf)), np.float32)
        fractions[GM] = gm + csf_gm * (1 - wet_grey) + gm_wm * (1 - white)
        fractions[WM] = wm + lesion + gm_wm * white + csf_wm * (1 - wet_white)
        fractions[CSF] = 1 - fractions[GM] - fractions[WM]
        fractions[3], fractions[4] = csf + foreign / 2 + csf_gm * wet_grey**2 + csf_wm * wet_white**2, lesion
        maps = self._lattice.to_box(fractions)
        return Geometry.measure(maps, self._mask, self.layout, self.grid.spacing, meninges), maps[:3]

    def _follow_shapes(self, geometry: Geometry, fractions: Array) -> None:
        self.geometry = geometry
        if self._iterations == _WARP and self.atlas:
            del self.layout, self._class_shares
            fractions[:2] *= geometry.attached
            self.atlas = self.atlas.matched_to(Volume(fractions, self.grid.affine))
            self._lay_out_atlas()

    def _update_priors(self) -> None:
        self._maps = Volume(
            log_priors(self.layout, self.geometry, self.trust, self._method.gamma), self.grid.affine
        )
        self._log_priors = self._lattice.from_box(self._maps.data)

    def _intensities(self) -> Intensities:
        widths = np.sqrt(np.diag(self.covariances[0]))
        return Intensities(self.means, self._contrast(), widths, self._widening, _TILT * self.trust)


def _has_surroundings(image: Array, mask: Array) -> bool:
    """Whether the scan goes on just outside the mask, as a stripped one does not."""
    ring = dilate(mask, 2.0, np.ones(3)) & ~mask
    return bool(np.count_nonzero(image[ring]) > 0.8 * np.count_nonzero(ring))
