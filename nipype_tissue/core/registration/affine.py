"""Rigid and affine registration: a search over poses, then Gauss-Newton from coarse to fine."""

import numpy as np

from .._threads import side_by_side
from ..volume import Array, Volume
from ._matcher import AFFINE, RIGID, SIMILARITY, Matcher, Metric, Side
from ._poses import starting_poses
from .transform import Transform

__all__ = ["register_affine"]

_COARSEST_MM = 8.0
_SIZES = (1, 0.85, 1.15, 0.87)
_ATTEMPTS = 3
_CONVINCING = 0.5
"""The correlation at 4 mm below which the search is repeated from other poses and sizes."""


def register_affine(
    fixed: Volume,
    moving: Volume,
    *,
    rigid: bool = False,
    metric: Metric = "correlation",
    resolution: float = 2.0,
    fixed_mask: Volume | None = None,
    moving_mask: Volume | None = None,
    lesion_mask: Volume | None = None,
    initial: Transform | None = None,
) -> Transform:
    """Find the rigid or affine transform from ``fixed`` points to ``moving`` points.

    Parameters
    ----------
    fixed, moving
        (i, j, k) images, on any two grids.
    rigid
        Six parameters in place of twelve.
    metric
        ``correlation`` of locally normalised images suits one contrast, whatever the bias field;
        ``mutual-information`` suits different contrasts.
    resolution
        The finest voxel size used, in mm.
    fixed_mask, moving_mask
        Masks or non-negative weights, on any grid, of the voxels that count.
    lesion_mask
        Voxels of the fixed image's space that do not count.
    initial
        Refine this transform's affine, in place of searching for the head.

    Examples
    --------
    >>> from nipype_tissue.io import read_template
    >>> head = read_template().t1w
    >>> shift = np.eye(4)
    >>> shift[:3, 3] = 10, -6, 4
    >>> moved = Volume(head.data, shift @ head.affine)
    >>> register_affine(head, moved, rigid=True).affine[:3, 3].round().tolist()
    [10.0, -6.0, 4.0]
    """
    if metric not in ("correlation", "mutual-information"):
        raise ValueError(f"metric is {metric!r}; choose correlation or mutual-information")
    if not resolution > 0:
        raise ValueError(f"resolution is {resolution}; give a positive size in mm")
    spacings = [max(resolution, s) for s in (_COARSEST_MM, _COARSEST_MM / 2, 0)]
    sides = side_by_side(
        lambda: Side.build(fixed, "fixed", spacings, fixed_mask, lesion_mask),
        lambda: Side.build(moving, "moving", spacings, moving_mask, None),
    )
    # Points are drawn from the image with less in it, since the other is likelier to hold them all.
    swap = sides[1].extent() < sides[0].extent()
    source, target = sides[::-1] if swap else sides

    def level(index: int, count: int) -> Matcher:
        return Matcher(source, target, index, count, metric)

    # Heads differ in size by more than the skull is thick, so an affine's search scales too.
    searched, final = (RIGID, RIGID) if rigid else (SIMILARITY, AFFINE)
    coarse, middle = level(0, 2500), level(1, 6000)

    def search(attempt: int) -> Array:
        sparse, poses = level(0, 600), starting_poses(source.cloud(), target.cloud(), attempt)
        if not rigid:
            sizes = np.roll(_SIZES, attempt) ** (1 + 0.75 * attempt)
            poses = sparse.resized(poses, np.resize(sizes, len(poses)))
        poses = sparse.improve(poses, searched, 10)[:20]
        # A near miss climbs no further by itself, but one of its neighbours may.
        return sparse.improve(sparse.scattered(poses, searched), searched, 10)[:40]

    def settle(poses: Array) -> Array:
        poses = coarse.improve(poses, searched, 10)[:12]
        if not rigid:
            poses = coarse.improve(poses, final, 12)[:4]
            # The scalp can pass for the cortex, or the reverse: try the best pose a size up and down.
            poses = np.concatenate([poses, coarse.resized(poses[:1], np.array([0.86, 0.93, 1.07, 1.15]))])
        return middle.improve(poses[:8], final, 20)[0]

    if initial is not None:
        found = [settle(np.array([np.linalg.inv(initial.affine) if swap else initial.affine], np.float64))]
    else:
        found = [settle(search(0))]
        while metric == "correlation" and len(found) < _ATTEMPTS and middle.score(found[-1]) < _CONVINCING:
            found.append(settle(search(len(found))))
    pose = level(2, 40000).improve(np.array([max(found, key=middle.score)]), final, 20)[0]
    return Transform(fixed.grid, moving.grid, np.linalg.inv(pose) if swap else pose)
