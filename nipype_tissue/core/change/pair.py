"""Compare two visits. Nothing here tells them apart, so the other order gives the inverse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.morphology import dilate
from ..registration.pyramid import respace
from ..tissues import CONTRAST_MEANS, GM, WM
from ..volume import Array, Grid, Volume
from ._borders import Borders
from ._halfway import Halfway
from ._ledger import Ledger, Stretch, ratio
from ._lesions import ENLARGED, NEW, SHRUNK, changed_lesions, count_lesions
from ._meeting import meet
from ._reading import Reading
from ._regions import RegionChange, change_of_regions
from ._scans import Scans
from ._sites import Sites
from .visit import Visit

_FOR_BORDERS = ("T1w", "FLAIR", "T2w", "PDw")
_FOR_LESIONS = ("FLAIR", "T2w", "PDw", "T1w")
_VOXEL_MM = (1.0, 1.3)
# With the scans' own spacing, the errors of interpolation would be alike over whole borders, and add up.
_OFF_BEAT = 1.07
_VOXELS = np.ones(3)


@dataclass(frozen=True, eq=False)
class Views:
    """What a reader is shown, in the halfway space."""

    scans: list[Volume]
    transforms: list[Array]
    """From halfway points to those of each scan. They take out the scanner's scale, and no more."""
    brain: Volume
    border_shift: Volume
    """In mm outwards."""
    lesions: Volume | None


@dataclass(frozen=True, eq=False)
class Comparison:
    """What changed. A ratio is the later visit's value over the earlier one's."""

    ratios: dict[str, float]
    """Of ``brain``, ``GM`` and ``WM``, and of ``ventricles`` if both visits have them."""
    regions: RegionChange
    lesions: Volume | None
    """New, enlarged and shrunk lesions, on the later visit's grid."""
    lesion_counts: list[int] | None
    """How many of each there are in that image."""
    lesion_ml: float | None
    """The volume that lesions gained, less what they lost."""
    local_change: Volume
    """In per cent, on the later visit's grid."""
    skull: float | None
    """The ratio of the skull's apparent volume, which is taken out of all others. None without a skull."""
    contrast: str | None
    """The one that was compared. If the visits share none, their tissue fractions stand in for it."""
    lesion_contrast: str | None
    contrast_ratio: float
    """Of the contrast between GM and WM."""
    shown: list[float]
    """The share of each visit's brain that the other one's scan reaches."""
    views: Views


def compare_visits(before: Visit, after: Visit, rigid: Array) -> Comparison:
    """Measure the change, from a rough 4 x 4 transform of the earlier visit's points to the later's."""
    visits, start = (before, after), Halfway.of(rigid)
    brains = [visit.brain() for visit in visits]
    size = _OFF_BEAT * float(
        np.clip(np.cbrt(1000 * max(v.grid.voxel_ml for v in visits)), *_VOXEL_MM).round(2)
    )
    coarse = start.grid_around(brains, 2 * size, 9)
    grid = respace(coarse, size)

    def scans_of(*contrasts: str | None) -> Scans:
        images = list(map(_image, visits, contrasts))
        return Scans.of(images, brains, [visit.left_out for visit in visits], start, size)

    contrast, lesions = _shared(visits, _FOR_BORDERS), _of_both(visits, "lesions")
    scans = scans_of(contrast, contrast)
    halfway, skull = meet(start, scans, brains, lesions, coarse)

    grey, white = halfway.carry_mean([visit.volume(visit.fractions[: WM + 1]) for visit in visits], grid)
    ventricles = halfway.carry_mean(maps, grid) if (maps := _of_both(visits, "ventricles")) else None
    inside = grey + white + (0 if ventricles is None else ventricles) > 0.5
    sites = Sites.of(dilate(inside, 4, _VOXELS), grid)
    borders, stretch = Borders.of(grey, white, sites), Stretch.of(halfway, sites, skull)
    near = sites.take(dilate(inside, 1.5, _VOXELS))
    shown = reading = Reading.of(scans, halfway, borders, stretch.shifts, near)

    changed, counted = None, reading.sure
    if lesion_contrast := _shared(visits, _FOR_LESIONS) if lesions else None:
        if lesion_contrast != contrast:
            shown = Reading.of(
                scans_of(lesion_contrast, lesion_contrast), halfway, borders, stretch.shifts, near
            )
        own = [halfway.carry(visit, volume, grid) for visit, volume in enumerate(lesions)]
        changed = Volume(changed_lesions(borders, shown, own, dark=lesion_contrast == "T1w"), grid.affine)
        # WM that became a lesion is still WM.
        counted = counted & ~sites.take(dilate(changed.data > 0, 1.5, _VOXELS))

    gains = borders.gains(reading.means.mean(axis=0))
    ledger = Ledger(borders, stretch, reading.image, reading.difference * counted, gains, reading.covered)
    parts = {"GM": ledger.tissue(GM), "WM": ledger.tissue(WM)}
    apart = {"brain": parts["GM"] + parts["WM"]}
    if ventricles is not None:
        apart["ventricles"] = ledger.ventricles(ventricles)
    on_later = changed and after.volume(halfway.carry_back(1, changed, after.grid, "nearest"))
    # Fractions end at the brain's edge, and so do not say how far a scan reaches.
    in_view = scans if contrast else scans_of(*(next(iter(visit.images)) for visit in visits))
    return Comparison(
        ratios={name: value for name, amounts in (apart | parts).items() if (value := ratio(amounts))},
        regions=change_of_regions(ledger, halfway, visits),
        lesions=on_later,
        lesion_counts=None if on_later is None else count_lesions(on_later.data),
        lesion_ml=None if changed is None else _gained_ml(changed),
        local_change=after.volume(
            halfway.carry_back(1, ledger.local_change(apart.values(), coarse), after.grid)
        ),
        skull=skull,
        contrast=contrast,
        lesion_contrast=lesion_contrast,
        contrast_ratio=reading.contrast_ratio,
        shown=[_shown(halfway, visit, brain, in_view, coarse) for visit, brain in enumerate(brains)],
        views=Views(
            shown.scans.images,
            _to_scale(halfway, stretch.growth, grid),
            Volume(grey + white, grid.affine),
            ledger.border_shift(coarse),
            changed,
        ),
    )


def _shared(visits: Sequence[Visit], order: Sequence[str]) -> str | None:
    return next((name for name in order if all(name in visit.images for visit in visits)), None)


def _of_both(visits: Sequence[Visit], name: str) -> list[Volume]:
    """A map that a visit need not have; none unless both do."""
    maps = [visit.volume(data) for visit in visits if (data := getattr(visit, name)) is not None]
    return maps if len(maps) == len(visits) else []


def _image(visit: Visit, contrast: str | None) -> Volume:
    if contrast:
        return visit.volume(visit.images[contrast])
    return visit.volume(np.tensordot(np.array(CONTRAST_MEANS["T1w"], np.float32), visit.fractions, 1))


def _gained_ml(changed: Volume) -> float:
    counts = np.bincount(changed.data[changed.data > 0], minlength=SHRUNK + 1)
    return float(counts[NEW] + counts[ENLARGED] - counts[SHRUNK]) * changed.grid.voxel_ml


def _shown(halfway: Halfway, visit: int, brain: Volume, scans: Scans, grid: Grid) -> float:
    own = halfway.carry(visit, brain, grid)
    return float((own * halfway.carry(1 - visit, scans.seen[1 - visit], grid)).sum() / own.sum())


def _to_scale(halfway: Halfway, growth: float, grid: Grid) -> list[Array]:
    """The affines, which make the brains one size, with the brain's own ``growth`` left in."""
    scale = np.diag([*[growth ** (1 / 6)] * 3, 1])
    centre = (grid.affine @ [*np.divide(grid.shape, 2), 1])[:3]
    scale[:3, 3] = centre - scale[:3, :3] @ centre
    return [halfway.affines[0] @ scale, halfway.affines[1] @ np.linalg.inv(scale)]
