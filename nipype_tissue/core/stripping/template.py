"""Lay the template over a scan, whatever the scan's contrast."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...methods import CONTRASTS
from ..head.masks import brain_mask
from ..head.prediction import predict_head
from ..numerics.morphology import dilate
from ..numerics.threads import map_threads
from ..registration import Transform, register, register_affine, resample
from ..tissues import GM
from ..volume import Array, Grid, Volume, to_world
from ._match import agreement
from .levels import measure_levels
from .sampling import WORKING_MM, to_working_size

_MARGIN_MM = 20.0
_SKULL_MM = 12.0
_ABSENT_MM = 4.0
_CONVINCING_MATCH = 0.45
# Wrong poses reach 0.3; right ones start at about 0.45.
_POOR_MATCH = 0.35
_NO_MATCH = 0.15
_LEAST_COVERAGE = 0.1
# The template is this much larger than a usual adult's head, a small one and a large one.
_HEAD_SIZES = (1.12, 1.3, 1.0)
# GM, WM and CSF on the scale of the image that lends its scalp, for contrasts that the template lacks.
_PAINTED = {"PDw": (1.0, 0.82, 1.05), "FLAIR": (1.0, 0.8, 0.2)}


@dataclass(frozen=True)
class Template:
    """An average head on one grid: two images, a (GM, WM, CSF) stack, and its brain mask."""

    t1w: Volume
    t2w: Volume
    tissues: Volume
    brain: Volume
    csf_depth: Volume
    """Millimetres of CSF over the nearest part of the brain's surface."""

    @cached_property
    def surroundings(self) -> Volume:
        """The brain and its skull, which is all that is matched."""
        return self.brain.with_data(dilate(self.brain.data > 0.5, _SKULL_MM, self.brain.spacing))

    def image(self, contrast: str, stripped: bool = False) -> Volume:
        """The template as a scan of that contrast would show it."""
        data = (self.t2w if contrast in ("T2w", "PDw") else self.t1w).data
        if contrast in _PAINTED:
            grey = np.median(data[self.tissues.data[GM] > 0.8])
            paint = np.tensordot(
                np.float32(grey) * np.array(_PAINTED[contrast], np.float32), self.tissues.data, 1
            )
            data = np.where(self.brain.data > 0.5, paint, data)
        return self.t1w.with_data(data * self.brain.data if stripped else data)


@dataclass(frozen=True)
class Alignment:
    """The template over a scan.

    ``transform`` takes the scan's points to the template's. ``grid`` has 2 mm voxels and covers the
    brain with a margin. ``quality`` is the local correlation of scan and template in the brain under
    the affine alone, since a warp can flatter any pose, and
    ``coverage`` the share of the brain that the scan's field of view holds.
    """

    transform: Transform
    grid: Grid
    contrast: str
    quality: float
    coverage: float

    @property
    def failed(self) -> bool:
        """Whether the match is no better than a wrong pose can reach, or rests on too little of the brain."""
        return self.quality < _POOR_MATCH or self.coverage < _LEAST_COVERAGE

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

    ``contrast`` is tried first, and is reported unless the image clearly shows another. Once the head is
    found, the image alone decides which of the template's contrasts is warped to it.

    Parameters
    ----------
    image, mask
        (i, j, k), on one grid.
    template
        From :func:`nipype_tissue.io.read_template`.
    lesion
        Voxels, on any grid, that do not count.

    Examples
    --------
    >>> from nipype_tissue.data import demo_path
    >>> from nipype_tissue.io import read_scan, read_template
    >>> head, template = read_scan(demo_path()), read_template()
    >>> alignment = align_template(head, template)
    >>> alignment.contrast, alignment.failed
    ('T1w', False)
    """
    pose = find_pose(image, template, contrast, mask, lesion)
    if mask is None:
        mask = brain_mask(predict_head([image], pose.transform.affine), image.grid)
    return warp_template(image, template, pose.transform, mask, contrast, lesion, pose.quality)


def find_pose(
    image: Volume, template: Template, contrast: str | None, mask: Array | None, lesion: Volume | None
) -> Alignment:
    """The affine alone. Its ``contrast`` is only that of the template's image that fits best."""
    small = to_working_size(image if mask is None else image.with_data(image.data * mask))
    quality, likest, affine = _find_head(small, template, contrast, mask is not None, lesion)
    transform = Transform(image.grid, affine.moving, affine.affine)
    return _alignment(small, template, transform, likest, quality)


def warp_template(
    image: Volume,
    template: Template,
    pose: Transform,
    mask: Array,
    contrast: str | None,
    lesion: Volume | None,
    quality: float = 1.0,
) -> Alignment:
    """Warp the template's brain onto the voxels of ``mask``. On a whole head, the scalp would pull it."""
    small = to_working_size(image.with_data(image.data * mask))
    coarse = _working_grid(small.grid, template.brain, pose).crop((slice(None, None, 2),) * 3)
    levels, warp = measure_levels(small, resample(template.tissues, coarse, pose), lesion), pose
    if quality > _NO_MATCH and mask.any():
        moving = template.image(levels.shown(contrast), stripped=True)
        warp = register(
            levels.flatten(small),
            moving,
            resolution=WORKING_MM,
            moving_mask=template.surroundings,
            lesion_mask=lesion,
            initial=pose,
        )
    # A warp to the wrong contrast makes the levels agree with it, so those from before it count too.
    if not (contrast and levels.allows(contrast)):
        contrast = measure_levels(small, resample(template.tissues, coarse, warp), lesion).shown(contrast)
    return _alignment(
        small, template, Transform(image.grid, warp.moving, warp.affine, warp.field), contrast, quality
    )


def _alignment(
    small: Volume, template: Template, transform: Transform, contrast: str, quality: float
) -> Alignment:
    grid = _working_grid(small.grid, template.brain, transform)
    brain = resample(template.brain, grid, replace(transform, field=None)).data
    in_view = resample(small.with_data(np.ones_like(small.data)), grid).data
    return Alignment(transform, grid, contrast, quality, float((brain * in_view).sum() / brain.sum()))


def _find_head(
    image: Volume,
    template: Template,
    contrast: str | None,
    stripped: bool,
    lesion: Volume | None,
) -> tuple[float, str, Transform]:
    """Try contrasts and sizes of the template until one fits; give the best match, contrast and affine."""
    region = template.surroundings
    candidates = dict(
        zip(CONTRASTS, map_threads(lambda name: template.image(name, stripped), CONTRASTS), strict=True)
    )
    ignored = _absent(image, lesion) if stripped else lesion
    tries = []
    for size, shown in itertools.product(_HEAD_SIZES, dict.fromkeys([contrast or "T1w", "T1w", "T2w"])):
        # The search for the pose is rigid, so it needs a template of about the head's size.
        scale = np.diag([size, size, size, 1])
        shrunk = np.linalg.solve(scale, region.affine)
        found = register_affine(
            image,
            Volume(candidates[shown].data, shrunk),
            moving_mask=Volume(region.data, shrunk),
            lesion_mask=lesion,
            resolution=3.0,
        )
        affine = Transform(image.grid, region.grid, scale @ found.affine)
        matches = agreement(image, candidates, template.brain, affine, ignored)
        likest = max(matches, key=matches.__getitem__)
        if likest != shown and matches[likest] > 2 * _NO_MATCH:
            affine = register_affine(
                image,
                candidates[likest],
                moving_mask=region,
                lesion_mask=lesion,
                resolution=3.0,
                initial=affine,
            )
            matches = agreement(image, {likest: candidates[likest]}, template.brain, affine, ignored)
        tries.append((matches[likest], likest, affine))
        if matches[likest] > _CONVINCING_MATCH:
            break
    return max(tries, key=lambda attempt: attempt[0])


def _absent(brain: Volume, lesion: Volume | None) -> Volume:
    """The lesion, and all that is far from a stripped brain: a missing cerebellum is no mismatch."""
    far = ~dilate(brain.data != 0, _ABSENT_MM, brain.spacing)
    return brain.with_data(np.maximum(far, resample(lesion, brain.grid).data if lesion else np.float32(0)))


def _working_grid(lattice: Grid, brain: Volume, transform: Transform) -> Grid:
    """The part of an endless ``lattice`` that holds the template's brain and a margin."""
    to_lattice = np.linalg.inv(transform.affine @ lattice.affine) @ brain.affine
    voxels = to_world(to_lattice, 3 * np.argwhere(brain.data[::3, ::3, ::3] > 0.5))
    low = np.floor(voxels.min(axis=0) - _MARGIN_MM / WORKING_MM)
    high = np.ceil(voxels.max(axis=0) + _MARGIN_MM / WORKING_MM)
    affine = lattice.affine.copy()
    affine[:3, 3] = to_world(lattice.affine, low)
    return Grid(tuple(int(n) for n in high - low + 1), affine)
