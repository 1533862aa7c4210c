"""Bring one atlas onto the target, whether either is a whole head or a stripped brain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.morphology import dilate, erode, fill_holes
from ..registration import POOR_MATCH, Transform, match_quality, register, register_affine, resample
from ..registration.pyramid import rescale_pair
from ..registration.resampling import resample_slices
from ..volume import Array, Grid, Volume, bounding_box

_MARGIN_MM = 10.0  # an edge is matched only if both of its sides count
_SULCUS_MM = 3.0
_WHOLE_BRAIN = 0.6  # of the target's mask; labels that fill less are of some structures only


@dataclass(frozen=True, eq=False)
class AtlasFit:
    """``transform`` takes the target's points to the atlas's. If ``failed``, it is only an affine."""

    transform: Transform
    quality: float

    @property
    def failed(self) -> bool:
        """Whether the match is no better than a wrong pose can reach."""
        return not self.quality >= POOR_MATCH

    def warp_image(self, image: Volume, grid: Grid) -> Volume:
        """The atlas's scan on ``grid``. A thick slice gets the mean over its thickness, as in a scanner."""
        return resample_slices(image, grid, self.transform)

    def warp_mask(self, mask: Volume, grid: Grid) -> Volume:
        """The share of each voxel that a mask covers, on ``grid`` and a margin, in case that is too small."""
        margin = np.ceil(_MARGIN_MM / grid.spacing).astype(int)
        shift = np.eye(4)
        shift[:3, 3] = -margin
        return resample(
            mask, Grid(tuple((grid.shape + 2 * margin).tolist()), grid.affine @ shift), self.transform
        )


def atlas_brain(labels: Volume, target_ml: float) -> Array | None:
    """The mask that labels imply, with the sulci closed; None unless they cover a whole brain."""
    mask = np.zeros(labels.grid.shape, bool)
    if labels.data.any():
        box = bounding_box(labels.data != 0, int(_SULCUS_MM / labels.spacing.min()) + 2)
        grown = fill_holes(dilate(labels.data[box] != 0, _SULCUS_MM, labels.spacing))
        mask[box] = erode(grown, _SULCUS_MM, labels.spacing)
    return mask if np.count_nonzero(mask) * labels.grid.voxel_ml > _WHOLE_BRAIN * target_ml else None


def align_atlas(
    target: Volume,
    target_mask: Array,
    atlas: Volume,
    atlas_mask: Array,
    *,
    heads: bool,
    method: str = "local-correlation",
    lesion: Volume | None = None,
) -> AtlasFit:
    """Register head to head if both are ``heads``; otherwise, or if that fails, brain to brain.

    Parameters
    ----------
    target_mask, atlas_mask
        Boolean (i, j, k) brain masks, each on its own image's grid.
    method
        ``rigid``, ``affine``, or one of :func:`nipype_tissue.core.registration.register`.
    lesion
        Voxels of the target's space that do not count.

    Examples
    --------
    >>> from nipype_tissue.io import read_template
    >>> template = read_template()
    >>> head, mask = template.t1w, template.brain.data > 0.5
    >>> align_atlas(head, mask, head, mask, heads=True, method="affine").failed
    False
    """
    options: dict[str, Any] = {"lesion_mask": lesion}
    for whole in (True, False) if heads else (False,):
        if whole:
            fixed, moving = target, atlas
            options["moving_mask"] = atlas.with_data(dilate(atlas_mask, _MARGIN_MM, atlas.spacing))
        else:
            fixed, moving = _brain(target, target_mask), _brain(atlas, atlas_mask)
            options["moving_mask"] = None
        fixed, moving = rescale_pair(fixed, moving)
        affine = register_affine(fixed, moving, rigid=method == "rigid", **options)
        fit = AtlasFit(affine, match_quality(fixed, moving, affine, **options))
        if not fit.failed:
            break
    if fit.failed or method in ("rigid", "affine"):
        return fit
    resolution = float(np.clip(target.spacing.min(), 1, 2))
    options |= {"method": method, "resolution": resolution, "initial": affine}
    return AtlasFit(register(fixed, moving, **options), fit.quality)


def _brain(image: Volume, mask: Array) -> Volume:
    box = bounding_box(mask, int(2 * _MARGIN_MM / image.spacing.min()))
    brain = image.crop(box)
    np.copyto(brain.data, 0, where=~mask[box])
    return brain
