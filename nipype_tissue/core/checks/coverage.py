"""The parts of the atlas's brain that a scan or its mask lacks."""

from dataclasses import dataclass

import numpy as np

from ..numerics.morphology import dilate, fill_holes
from ..volume import Array, Grid, Volume, to_world
from .survey import Survey

_CEREBRUM, _CEREBELLUM, _CAVITY = range(3)
_TOLERANCE_MM = 4.5  # of an affine, at the brain's surface
_LEAST_PART = 0.02  # of all that is missing
_CENTRE, _RADII = np.array([0, -18, 15]), np.array([70, 88, 60])  # of the template's cerebrum, in mm
_SIDES = ("left side", "right side", "back", "front", "base", "top")


@dataclass(frozen=True)
class Missing:
    share: float
    """Of the atlas's cerebrum and cerebellum. The brainstem has no natural end."""
    cerebellum: float
    """The share of the cerebellum."""
    parts: list[str]
    """The cerebellum and the sides of the cerebrum that lack something, the worst first."""


def unseen_cavity(scan: Volume, to_template: Array, outline: Volume) -> float:
    """The share of the atlas's cavity that lies well outside a scan's field of view, or in its padding."""
    cavity = outline.with_data(outline.data[_CAVITY]).crop((slice(None, None, 2),) * 3)
    coarse = scan.crop(tuple(slice(None, None, max(1, int(2 / size))) for size in scan.spacing))
    reach = _TOLERANCE_MM / 2 + coarse.spacing / 2
    border = np.ceil(reach / coarse.spacing).astype(int) + 1
    seen = dilate(np.pad(fill_holes(coarse.data > 0), np.c_[border, border]), 1, coarse.spacing / reach)
    to_seen = np.linalg.solve(to_template @ coarse.affine, cavity.affine)
    voxels = np.rint(to_world(to_seen, np.argwhere(cavity.data > 127))).astype(np.intp) + border
    return 1 - float(seen[tuple(voxels.clip(0, np.subtract(seen.shape, 1)).T)].mean())


def find_missing(survey: Survey, view: Grid, outline: Volume) -> Missing:
    """``view`` is the scan's whole grid, and ``outline`` the atlas in the template's space.

    The affine alone places the atlas: a warp would squeeze all of it into what is there.
    """
    atlas = outline.with_data(outline.data[:_CAVITY]).crop((slice(None, None, 2),) * 3)
    brain = atlas.data.sum(axis=0, dtype=np.uint16) > 127
    hind = atlas.data[_CEREBELLUM][brain] > 100
    points = to_world(atlas.affine, np.argwhere(brain))

    def voxels(grid: Grid) -> Array:
        return np.rint(to_world(np.linalg.inv(survey.transform.affine @ grid.affine), points)).astype(np.intp)

    border = 4
    near = dilate(np.pad(fill_holes(survey.mask), border), _TOLERANCE_MM, survey.grid.spacing)
    lost = ~near[tuple(np.clip(voxels(survey.grid) + border, 0, np.subtract(near.shape, 1)).T)]
    in_view = voxels(view)
    lost |= ((in_view < 0) | (in_view >= view.shape)).any(axis=1)

    offsets = (points[lost & ~hind] - _CENTRE) / _RADII
    axes = np.abs(offsets).argmax(axis=1)
    sides = np.bincount(2 * axes + (offsets[np.arange(len(axes)), axes] > 0), minlength=len(_SIDES))
    counts = dict(zip(_SIDES, sides.tolist(), strict=True)) | {"cerebellum": np.count_nonzero(lost & hind)}
    least = max(_LEAST_PART * np.count_nonzero(lost), 1)
    parts = [name for name in sorted(counts, key=lambda name: -counts[name]) if counts[name] >= least]
    return Missing(float(lost.mean()), float(lost[hind].mean()), parts)
