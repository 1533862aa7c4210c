"""Rigid and affine registration: a search over poses, then Gauss-Newton from coarse to fine."""

import numpy as np

from ..volume import Volume
from ._matcher import AFFINE, RIGID, SIMILARITY, Matcher, Metric, Side
from ._poses import starting_poses
from .transform import Transform

__all__ = ["register_affine"]

_COARSEST_MM = 8.0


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
    """
    if metric not in ("correlation", "mutual-information"):
        raise ValueError(f"metric is {metric!r}; choose correlation or mutual-information")
    if not resolution > 0:
        raise ValueError(f"resolution is {resolution}; give a positive size in mm")
    spacings = [max(resolution, s) for s in (_COARSEST_MM, _COARSEST_MM / 2, 0)]
    sides = [
        Side.build(fixed, "fixed", spacings, fixed_mask, lesion_mask),
        Side.build(moving, "moving", spacings, moving_mask, None),
    ]
    # Points are drawn from the image with less in it, since the other is likelier to hold them all.
    swap = sides[1].extent() < sides[0].extent()
    source, target = sides[::-1] if swap else sides

    def level(index: int, count: int) -> Matcher:
        return Matcher(source, target, index, count, metric)

    # Heads differ in size by more than the skull is thick, so an affine's search scales too.
    searched, final = (RIGID, RIGID) if rigid else (SIMILARITY, AFFINE)
    coarse = level(0, 2500)
    if initial is None:
        poses = starting_poses(source.cloud(), target.cloud())
        sparse = level(0, 600)
        if not rigid:
            poses = sparse.resized(poses, np.resize([1, 0.85, 1.15, 0.87], len(poses)))
        poses = sparse.improve(poses, searched, 10)[:20]
        # A near miss climbs no further by itself, but one of its neighbours may.
        poses = sparse.improve(sparse.scattered(poses, searched), searched, 10)[:40]
    else:
        poses = np.array([np.linalg.inv(initial.affine) if swap else initial.affine], np.float64)
    poses = coarse.improve(poses, searched, 10)[:12]
    if not rigid:
        poses = coarse.improve(poses, final, 12)[:4]
        # The scalp can pass for the cortex, or the reverse: try the best pose a size up and down.
        poses = np.concatenate([poses, coarse.resized(poses[:1], np.array([0.86, 0.93, 1.07, 1.15]))])
    poses = level(1, 6000).improve(poses[:8], final, 20)
    pose = level(2, 40000).improve(poses[:1], final, 20)[0]
    return Transform(fixed.grid, moving.grid, np.linalg.inv(pose) if swap else pose)
