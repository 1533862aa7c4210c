"""Lay the template over a scan, whatever the scan's contrast."""

from dataclasses import dataclass

import numpy as np

from ..filters import gaussian
from ..morphology import dilate
from ..registration import Transform, register, register_affine, resample
from ..volume import Array, Grid, Volume
from ._levels import measure_levels
from ._sampling import to_world

__all__ = ["CONTRASTS", "Alignment", "Template", "align_template"]

CONTRASTS = ("T1w", "T2w", "PDw", "FLAIR")

_WORKING_MM = 2.0
_MARGIN_MM = 20.0
_SKULL_MM = 12.0
_CONVINCING_AFFINE = 0.38
_POOR_WARP = 0.6
# The template is this much larger than a usual adult's head, a small one and a large one.
_HEAD_SIZES = (1.12, 1.3, 1.0)
# GM, WM and CSF on the scale of the image that lends its scalp, for contrasts that the template lacks.
_PAINTED = {"PDw": (1.0, 0.82, 1.05), "FLAIR": (1.0, 0.8, 0.2)}


@dataclass(frozen=True)
class Template:
    """An average head on one grid: two images, a (GM, WM, CSF) stack, and its brain and head masks."""

    t1w: Volume
    t2w: Volume
    tissues: Volume
    brain: Volume
    head: Volume

    def image(self, contrast: str, stripped: bool = False) -> Volume:
        """The template as a scan of that contrast would show it."""
        data = (self.t2w if contrast in ("T2w", "PDw") else self.t1w).data
        if contrast in _PAINTED:
            grey = np.median(data[self.tissues.data[0] > 0.8])
            paint = np.tensordot(np.float32(grey) * np.array(_PAINTED[contrast], np.float32), self.tissues.data, 1)
            data = np.where(self.brain.data > 0.5, paint, data)
        return self.t1w.with_data(data * self.brain.data if stripped else data)


@dataclass(frozen=True)
class Alignment:
    """The template over a scan.

    ``transform`` takes the scan's points to the template's. ``grid`` has 2 mm voxels and covers the
    brain with a margin. ``quality`` is the local correlation of scan and template in the brain, and
    ``coverage`` the share of the brain that the scan's field of view holds.
    """

    transform: Transform
    grid: Grid
    contrast: str
    quality: float
    coverage: float

    @property
    def failed(self) -> bool:
        """Whether the match is no better than a wrong pose can reach."""
        return self.quality < _POOR_WARP

    def warp(self, volume: Volume) -> Volume:
        """Any map or stack in the template's space, on the working grid."""
        return resample(volume, self.grid, self.transform)


def align_template(
    image: Volume,
    template: Template,
    *,
    contrast: str | None = None,
    mask: Array | None = None,
    lesion: Volume | None = None,
) -> Alignment:
    """Register the template to a head, or its brain to the voxels of ``mask``.

    ``contrast`` is tried first and settles a near-tie; the result has the contrast that was measured.
    """
    stripped = mask is not None
    small = _to_working_size(image if mask is None else image.with_data(image.data * mask))
    near_brain = template.brain.with_data(dilate(template.brain.data > 0.5, _SKULL_MM, template.brain.spacing))

    def assess(transform: Transform, shown: str) -> Alignment:
        grid = _working_grid(small.grid, template.brain, transform)
        levels = measure_levels(small, resample(template.tissues, grid.crop((slice(None, None, 2),) * 3), transform), lesion)
        found = contrast if contrast and levels.allows(contrast) else levels.contrast
        match = _agreement(small, template.image(shown, stripped), template.brain, grid, transform, lesion)
        return Alignment(Transform(image.grid, transform.moving, transform.affine, transform.field), grid, found, *match)

    def search(shown: str, shrink: float) -> Alignment:
        scale = np.diag([shrink, shrink, shrink, 1])
        moving, region = (
            Volume(v.data, np.linalg.solve(scale, v.affine)) for v in (template.image(shown, stripped), near_brain)
        )
        found = register_affine(small, moving, moving_mask=region, lesion_mask=lesion, resolution=3.0)
        return assess(Transform(small.grid, template.t1w.grid, scale @ found.affine), shown)

    tries = []
    for size in _HEAD_SIZES:
        for shown in dict.fromkeys([contrast or "T1w", "T1w", "T2w"]):
            if not tries or tries[-1].quality < _CONVINCING_AFFINE:
                tries.append(search(shown, size))
    best = max(tries, key=lambda attempt: attempt.quality)
    DEBUG["tries"] = [(t.contrast, round(t.quality, 2)) for t in tries]
    moving = template.image(best.contrast, stripped)
    warp = register(
        small, moving, resolution=_WORKING_MM, moving_mask=near_brain, lesion_mask=lesion, initial=best.transform
    )
    return assess(warp, best.contrast)


DEBUG: dict = {}


def _to_working_size(image: Volume) -> Volume:
    """The image on cubic 2 mm voxels, along its own axes and about its own centre."""
    left, _, right = np.linalg.svd(image.affine[:3, :3] / image.spacing)
    extent = np.array(image.grid.shape) * image.spacing
    shape = np.maximum(np.ceil(extent / _WORKING_MM - 0.01), 2).astype(int)
    affine = np.eye(4)
    affine[:3, :3] = _WORKING_MM * left @ right
    affine[:3, 3] = to_world(image.affine, (np.array(image.grid.shape) - 1) / 2) - to_world(affine, (shape - 1) / 2)
    sigma = 0.4 * np.sqrt(np.maximum((_WORKING_MM / image.spacing) ** 2 - 1, 0))
    return resample(image.with_data(gaussian(image.data, sigma)), Grid(tuple(shape.tolist()), affine), extend=True)


def _working_grid(lattice: Grid, brain: Volume, transform: Transform) -> Grid:
    """The part of an endless ``lattice`` that holds the template's brain and a margin."""
    to_lattice = np.linalg.inv(transform.affine @ lattice.affine) @ brain.affine
    voxels = to_world(to_lattice, 3 * np.argwhere(brain.data[::3, ::3, ::3] > 0.5))
    low = np.floor(voxels.min(axis=0) - _MARGIN_MM / _WORKING_MM)
    high = np.ceil(voxels.max(axis=0) + _MARGIN_MM / _WORKING_MM)
    affine = lattice.affine.copy()
    affine[:3, 3] = to_world(lattice.affine, low)
    return Grid(tuple(int(n) for n in high - low + 1), affine)


def _agreement(
    image: Volume, moving: Volume, brain: Volume, grid: Grid, transform: Transform, lesion: Volume | None
) -> tuple[float, float]:
    """The correlation of the two images' detail over the brain, and the share of the brain in view."""
    inside = resample(brain, grid, transform).data
    weights = inside * resample(image.with_data(np.ones_like(image.data)), grid).data
    coverage = float(weights.sum() / max(inside.sum(), 1))
    if lesion is not None:
        weights *= 1 - resample(lesion, grid).data

    def detail(data: Array) -> Array:
        local = gaussian(data, 4.0)
        return (gaussian(data, 1.0) - local) / (local + 0.1 * local.mean() + np.float32(1e-30))

    ours, theirs = detail(resample(image, grid, extend=True).data), detail(resample(moving, grid, transform).data)
    spread = np.sqrt((weights * ours**2).sum() * (weights * theirs**2).sum())
    return float((weights * ours * theirs).sum() / max(spread, 1e-12)), coverage
