"""Move a template's brain mask onto the brain that the image shows."""

import itertools

import numpy as np

from .._filters import gaussian
from .._morphology import fill_holes, largest_component
from ..registration import resample
from ..volume import Box, Grid, Volume, bounding_box, to_world
from ._edge import find_edge
from ._levels import measure_levels
from ._margin import add_margin, trim

__all__ = ["refine_mask"]

_DENOISING_MM = 0.5
_LESION_REACH_MM = 5.0
_BRIGHT_CSF_MARGIN_MM = 0.3


def refine_mask(
    image: Volume, priors: Volume, brain: Volume, csf_depth: Volume, *, lesion: Volume | None = None
) -> Volume:
    """The brain and the CSF around it, as one piece with no holes on ``image``'s grid.

    Parameters
    ----------
    image
        A head of any contrast, whose background starts at zero.
    priors, brain, csf_depth
        The template's tissues, brain mask and depth of CSF, as ``Alignment.warp`` gives them.
    lesion
        Voxels whose intensities say nothing of where the brain ends. Those at its edge are taken in.

    Examples
    --------
    >>> from nipype_tissue.core.stripping import align_template
    >>> from nipype_tissue.data import demo_path
    >>> from nipype_tissue.io import read_scan, read_template
    >>> head, template = read_scan(demo_path()), read_template()
    >>> warp = align_template(head, template).warp
    >>> mask = refine_mask(head, warp(template.tissues), warp(template.brain), warp(template.csf_depth))
    >>> litres = mask.data.sum() * mask.grid.voxel_ml / 1000
    >>> bool(1.7 < litres < 2.1)
    True
    """
    mask = np.zeros(image.grid.shape, bool)
    box = _overlap(image.grid, brain.grid)
    if not mask[box].size:
        return image.with_data(mask)
    part = image.crop(box)
    part = part.with_data(gaussian(part.data, _DENOISING_MM / part.spacing))
    levels = measure_levels(part, priors, lesion)
    edge = find_edge(part, brain, levels, lesion)
    if levels.dark_csf:
        outer = add_margin(part, edge, csf_depth, levels)
        inside = trim(part, resample(outer.with_data(-outer.data), part.grid).data, edge, levels)
    else:
        inside = resample(edge.with_data(_BRIGHT_CSF_MARGIN_MM - edge.data), part.grid).data > 0
    if lesion is not None:
        near = resample(edge.with_data(_LESION_REACH_MM - edge.data), part.grid).data > 0
        inside |= near & (resample(lesion, part.grid).data > 0.5)
    if inside.any():
        tight = bounding_box(inside)
        mask[box][tight] = fill_holes(largest_component(inside[tight]))
    return image.with_data(mask)


def _overlap(grid: Grid, other: Grid) -> Box:
    """The part of ``grid`` that ``other`` can reach."""
    corners = np.array(list(itertools.product(*((0, n - 1) for n in other.shape))))
    voxels = to_world(np.linalg.inv(grid.affine) @ other.affine, corners)
    low, high = np.maximum(np.rint([voxels.min(axis=0), voxels.max(axis=0) + 1]), 0).astype(int)
    return tuple(map(slice, low, high))
