"""Deformable registration from coarse to fine."""

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from ...errors import InputError
from ..volume import Array, Grid, Volume, bounding_box
from ._demons import Level, run_demons
from ._forces import SHORTEST_ROW
from ._stripped import strip_alike
from .affine import register_affine
from .field import multiply
from .pyramid import MARGIN_MM, Rescaled, overlap_weights, reduce_to, rescale_pair, respace, surroundings
from .resampling import resample
from .transform import Transform

WarpMethod: TypeAlias = Literal["local-correlation", "thirion", "symmetric", "diffeomorphic", "syn"]

# Any coarser and the skull is blurred away, so that the scalp can be taken for the cortex.
_COARSEST_MM = 4.0


def register(
    fixed: Volume,
    moving: Volume,
    *,
    method: WarpMethod = "local-correlation",
    resolution: float = 1.0,
    stiffness: float = 1.0,
    fixed_mask: Volume | None = None,
    moving_mask: Volume | None = None,
    lesion_mask: Volume | None = None,
    initial: Transform | None = None,
) -> Transform:
    """Find the affine and the warp from ``fixed`` points to ``moving`` points, for one contrast.

    Parameters
    ----------
    fixed, moving
        (i, j, k) images, on any two grids.
    method
        ``local-correlation`` is unharmed by bias fields and by another scanner's contrast.
        ``thirion`` (Thirion 1998), ``symmetric`` (Wang et al. 2005) and ``diffeomorphic``
        (Vercauteren et al. 2009) compare intensities after matching histograms. ``syn`` is dipy's.
    resolution
        The finest voxel size used, in mm. The demons' field has twice that spacing.
    stiffness
        Scales the smoothing of the warp.
    fixed_mask, moving_mask
        Masks or non-negative weights, on any grid, of the voxels that count. An edge is matched
        only if both of its sides count, so grow a brain mask by several millimetres.
    lesion_mask
        Voxels of the fixed image's space that do not count.
    initial
        Keep this transform's affine and go on from its field, in place of finding an affine.

    Examples
    --------
    >>> from nipype_tissue.io import read_template
    >>> head = read_template().t1w
    >>> shift = np.eye(4)
    >>> shift[:3, 3] = 10, -6, 4
    >>> moved = Volume(head.data, shift @ head.affine)
    >>> register(head, moved, resolution=4).map_points([0, 0, 0]).round().tolist()
    [[10.0, -6.0, 4.0]]
    """
    if method not in get_args(WarpMethod):
        raise ValueError(f"method is {method!r}; choose one of {', '.join(get_args(WarpMethod))}")
    if not (resolution > 0 and stiffness > 0):
        raise ValueError(f"resolution is {resolution} and stiffness {stiffness}; both must be positive")
    fixed, moving = rescale_pair(fixed, moving)
    if initial is None:
        initial = register_affine(
            fixed, moving, fixed_mask=fixed_mask, moving_mask=moving_mask, lesion_mask=lesion_mask
        )
    transform = replace(initial, fixed=fixed.grid, moving=moving.grid)
    if fixed_mask is None and moving_mask is None:
        fixed, moving = strip_alike(fixed, moving, transform.affine)

    coarse = fixed.at(_COARSEST_MM)
    if fixed_mask is None:
        fixed_mask = coarse.with_data(surroundings(coarse, MARGIN_MM))
    counted = overlap_weights(coarse.grid, transform, fixed_mask, moving_mask, lesion_mask) > 0
    if not counted.any():
        raise InputError(
            "the images do not overlap within their masks; check the masks and the initial transform"
        )
    if method != "local-correlation":
        moving = _match_histogram(moving, coarse, counted, transform)
    ratios = coarse.spacing / fixed.spacing
    box = [
        slice(int(s.start * r), int(np.ceil(s.stop * r)))
        for s, r in zip(bounding_box(counted, 2), ratios, strict=True)
    ]
    pyramid = _pyramid(fixed, moving, fixed.grid.crop(tuple(box)), resolution)

    if method == "syn":
        from ._syn import run_syn

        _, still, moved = pyramid[-1]
        weights = overlap_weights(still.grid, transform, fixed_mask, moving_mask, lesion_mask)
        return run_syn(still, moved, weights, transform, len(pyramid), stiffness)
    for nodes, still, moved in pyramid:
        weights = overlap_weights(nodes, transform, fixed_mask, moving_mask, lesion_mask)
        weights[..., [0, -1]] = 0  # No gradient is taken at the ends of rows.
        field = np.zeros((3, *nodes.shape), np.float32)
        if transform.field is not None:
            field = multiply(np.linalg.inv(nodes.affine), resample(transform.field, nodes, extend=True).data)
        field = run_demons(
            Level(nodes, still.data, moved, weights), transform.affine, field, method, stiffness
        )
        transform = replace(transform, field=Volume(multiply(nodes.affine, field), nodes.affine))
    return transform


def _pyramid(
    fixed: Volume, moving: Rescaled, region: Grid, finest: float
) -> list[tuple[Grid, Volume, Volume]]:
    """The field's nodes and both images at each level, coarsest first."""
    count = max(int(np.ceil(np.log2(_COARSEST_MM / finest) - 0.3)), 0) + 1
    levels = []
    for spacing in np.geomspace(finest, max(_COARSEST_MM, finest), count):
        nodes = respace(region, 2 * spacing)
        nodes = Grid((*nodes.shape[:2], max(nodes.shape[2], SHORTEST_ROW)), nodes.affine)
        fixed = reduce_to(fixed, respace(nodes, spacing))
        levels.append((nodes, fixed, moving.at(round(float(spacing), 6))))
    return levels[::-1]


def _match_histogram(moving: Rescaled, fixed: Volume, counted: Array, transform: Transform) -> Rescaled:
    """Give the moving image the fixed one's quantiles (Nyul et al. 2000) where they overlap."""
    warped = resample(moving.at(_COARSEST_MM), fixed.grid, transform)
    have, want = (np.quantile(i.data[counted], np.linspace(0.02, 0.98, 17)) for i in (warped, fixed))
    return Rescaled(np.interp(moving.data, [0, *have, 1], [0, *want, 1]).astype(np.float32), moving.affine)
