"""Rigid and affine registration: a search over poses, then Gauss-Newton from coarse to fine."""

import numpy as np

from ..numerics.threads import map_threads, side_by_side
from ..volume import Array, Volume
from ._matcher import AFFINE, RIGID, SIMILARITY, Matcher, Metric, Side
from ._poses import starting_poses, upright_poses
from .transform import Transform

_COARSEST_MM = 8.0
_SIZES = (1, 0.85, 1.15, 0.87)
_ATTEMPTS = 3
_CONVINCING = 0.5
"""The correlation at 4 mm below which the search goes on from other poses and sizes."""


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
    swap = sides[1].extent < sides[0].extent
    source, target = sides[::-1] if swap else sides

    if not (rigid or target.masked) and source.could_be_brain_of(target):
        # A stripped brain's outline matches the scalp's better than the cortex under that scalp.
        target = target.without_scalp()
    search = _Search(source, target, metric, rigid)

    def rough_pose() -> Array:
        if initial is not None:
            return search.settle(
                np.array([np.linalg.inv(initial.affine) if swap else initial.affine], np.float64)
            )
        # Mutual information has no scale on which a match is convincing.
        return search.until_convincing() if metric == "correlation" else search.from_every_side(0)

    pose, fine = side_by_side(rough_pose, lambda: Matcher(source, target, 2, 40000, metric))
    pose = fine.improve(pose[None], search.final, 20)[0]
    return Transform(fixed.grid, moving.grid, np.linalg.inv(pose) if swap else pose)


class _Search:
    """Finds the pose of the source in the target, to within a millimetre or two."""

    def __init__(self, source: Side, target: Side, metric: Metric, rigid: bool) -> None:
        self.source, self.target, self.metric, self.rigid = source, target, metric, rigid
        # Heads differ in size by more than the skull is thick, so an affine's search scales too.
        self.searched, self.final = (RIGID, RIGID) if rigid else (SIMILARITY, AFFINE)
        self.sparse, self.coarse, self.middle = map_threads(
            lambda sample: Matcher(source, target, *sample, metric), [(0, 600), (0, 2500), (1, 6000)]
        )

    def until_convincing(self) -> Array:
        """The best pose of ever wider searches."""
        # The outlines of two brains also match back to front, so their insides must match too.
        best, inner = side_by_side(
            self.from_upright, lambda: Matcher(self.source, self.target, 1, 3000, self.metric, inner=True)
        )

        def evidence(pose: Array) -> float:
            return float(np.sqrt(max(self.middle.score(pose), 0) * max(inner.score(pose), 0)))

        if min(self.middle.score(best), inner.score(best)) < _CONVINCING:
            for attempt in range(_ATTEMPTS):
                best = max(best, self.from_every_side(attempt), key=evidence)
                if evidence(best) >= _CONVINCING:
                    break
        return best

    def settle(self, poses: Array) -> Array:
        """The best that any of these poses leads to."""
        poses = self.coarse.improve(poses, self.searched, 10)[:12]
        if not self.rigid:
            poses = self.coarse.improve(poses, AFFINE, 12)[:4]
            # The scalp can pass for the cortex, or the reverse: try the best pose a size up and down.
            poses = np.concatenate(
                [poses, self.coarse.resized(poses[:1], np.array([0.86, 0.93, 1.07, 1.15]))]
            )
        return self.middle.improve(poses[:8], self.final, 20)[0]

    def from_upright(self) -> Array:
        """The pose of a head that lies much as its header says, which takes a fifth of the time."""
        poses = upright_poses(self.source.cloud, self.target.cloud)
        if not self.rigid:
            poses = self.sparse.resized(np.repeat(poses, 3, axis=0), np.tile(_SIZES[:3], len(poses)))
        return self.settle(self.sparse.improve(poses, self.searched, 10)[:12])

    def from_every_side(self, attempt: int) -> Array:
        sparse, poses = self.sparse, starting_poses(self.source.cloud, self.target.cloud, attempt)
        if not self.rigid:
            sizes = np.roll(_SIZES, attempt) ** (1 + 0.75 * attempt)
            poses = sparse.resized(poses, np.resize(sizes, len(poses)))
        poses = sparse.improve(poses, self.searched, 10)[:20]
        # A near miss climbs no further by itself, but one of its neighbours may.
        return self.settle(sparse.improve(sparse.scattered(poses, self.searched), self.searched, 10)[:40])
