"""Improve many affines at once, by Gauss-Newton steps on sampled points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ...errors import InputError
from ..numerics.filters import gaussian
from ..numerics.morphology import dilate, erode, fill_holes
from ..numerics.threads import run_slabs
from ..volume import Array, Volume, to_world
from ._affine_metric import evaluate
from ._poses import GENERATORS, rotations
from .field import sample_points
from .pyramid import MARGIN_MM, deep_inside, foreground, rescale, standardise, surroundings, weights_on
from .resampling import resample

Metric: TypeAlias = Literal["correlation", "mutual-information"]

RIGID, SIMILARITY, AFFINE = 6, 7, 12
"""The number of parameters that are free."""

_BIAS_MM = 40.0
_SCALP_MM, _SKULL_MM = 11.0, 8.0
_LARGEST_STRETCH = 1.6


@dataclass(frozen=True)
class Side:
    """One image and its weights at each level, coarsest first."""

    images: list[Volume]
    weights: list[Array]
    masked: bool
    extent: float
    """The volume of the weighted foreground, in mL."""

    @classmethod
    def build(
        cls, image: Volume, role: str, spacings: list[float], mask: Volume | None, lesion: Volume | None
    ) -> "Side":
        images = list(map(rescale(image, role).at, spacings))
        weights = [weights_on(level.grid, mask, lesion) for level in images]
        extent = float(weights[0][foreground(images[0])].sum()) * images[0].grid.voxel_ml
        if not extent:
            raise InputError(f"the masks leave nothing of the {role} image; check that they lie on it")
        return cls(images, weights, mask is not None, extent)

    @cached_property
    def cloud(self) -> Array:
        """World positions (n, 3) of the weighted foreground."""
        image = self.images[0]
        weights = self.weights[0] * foreground(image)
        return to_world(image.affine, np.argwhere(weights > 0.2 * weights.max()))

    @cached_property
    def core(self) -> Volume:
        """The part of the weighted foreground that lies too deep to show its outline."""
        image = self.images[0]
        return image.with_data(deep_inside(image.with_data(surroundings(image, 4.0) & (self.weights[0] > 0))))

    def could_be_brain_of(self, other: "Side") -> bool:
        """Whether this is so much smaller that it may be a stripped brain, and the other a whole head."""
        return not self.masked and self.extent <= 0.65 * other.extent

    def without_scalp(self) -> "Side":
        """The same head, of which the outer layer does not count."""
        image = self.images[1]
        head = fill_holes(dilate(foreground(image), _SKULL_MM, image.spacing))
        kept = image.with_data(gaussian(erode(head, _SKULL_MM + _SCALP_MM, image.spacing), 0.5))
        weights = [w * weights_on(i.grid, kept) for i, w in zip(self.images, self.weights, strict=True)]
        return replace(self, weights=weights) if weights[0][foreground(self.images[0])].any() else self

    def features(self, index: int, metric: Metric) -> Array:
        """What is compared: the image with its slow changes of brightness taken out."""
        image = self.images[index]
        if metric == "correlation":
            return standardise(image)
        # Dividing by the local mean of the head alone removes bias, and leaves air dark.
        coarse = self.images[0]
        head, sigma = foreground(coarse), _BIAS_MM / coarse.spacing
        level = (gaussian(coarse.data * head, sigma) + 1e-3 * coarse.data[head].mean()) / (
            gaussian(head, sigma) + 1e-3
        )
        level = resample(coarse.with_data(level), image.grid, extend=True).data
        return np.clip(image.data / (1.8 * level), 0, 1).astype(np.float32)


class Matcher:
    """Sampled points of the source and the target's image, at one resolution."""

    def __init__(
        self, source: Side, target: Side, index: int, count: int, metric: Metric, inner: bool = False
    ) -> None:
        image, weights = source.images[index], source.weights[index]
        if inner:
            weights = weights * weights_on(image.grid, source.core)
        elif not source.masked:
            # Around a stripped brain there is nothing that would match a whole head's scalp.
            margin = 1.0 if source.could_be_brain_of(target) else MARGIN_MM
            near = source.images[0].with_data(surroundings(source.images[0], margin))
            weights = weights * weights_on(image.grid, near)
        counted = weights > 0.02 * weights.max()
        # The outermost voxels would flicker in and out of an image with the same field of view.
        within = np.pad(counted[1:-1, 1:-1, 1:-1], 1)
        chosen = np.flatnonzero(within if within.sum() > counted.sum() / 2 else counted)
        random = np.random.default_rng(0)
        if len(chosen) > count:
            # One from each of equal runs: as even as a lattice, but with no period to alias.
            chosen = chosen[((np.arange(count) + random.random(count)) * (len(chosen) / count)).astype(int)]
        # Points off the lattice, or interpolation's blur would favour some shifts over others.
        indices = np.array(np.unravel_index(chosen, weights.shape)) + random.uniform(
            -0.5, 0.5, (3, len(chosen))
        )
        points = image.affine @ np.vstack([indices, np.ones(len(chosen))])
        values = sample_points(image.with_data(source.features(index, metric)[None]), points[:3].T)
        # Centred and scaled, so that all twelve parameters move points by about as many millimetres.
        self.frame = np.diag([*[max(points[:3].std(axis=1).mean(), 1.0)] * 3, 1.0])
        self.frame[:3, 3] = points[:3].mean(axis=1)
        self.arguments = (
            np.array(np.linalg.inv(self.frame) @ points, np.float32, order="C"),
            values.ravel(),
            weights.ravel()[chosen],
            target.features(index, metric),
            target.weights[index],
        )
        self.to_voxels = np.linalg.inv(target.images[index].affine)
        self.spacing = float(target.images[index].spacing.min())
        self.bins = 0 if metric == "correlation" else int(np.clip(np.sqrt(len(chosen)) / 4, 8, 40))

    def improve(self, poses: Array, freedom: int, iterations: int) -> Array:
        """Climb from each pose (n, 4, 4); return the best distinct results, best first."""
        poses = poses @ self.frame
        scores, steps = self._assess(poses, freedom)
        reach = np.full(len(poses), 1.5)
        for _ in range(iterations):
            lengths = np.linalg.norm(steps, axis=1) + 1e-12
            reach = np.minimum(reach, 1.5 * self.spacing / lengths)
            active = np.flatnonzero(reach * lengths > 0.003 * self.spacing)
            if not len(active):
                break
            trials = self._move(poses[active], steps[active] * reach[active, None], freedom)
            new_scores, new_steps = self._assess(trials, freedom)
            better = (new_scores[:, 0] > scores[active, 0]) & self._plausible(trials, poses[active])
            kept = active[better]
            poses[kept], scores[kept], steps[kept] = trials[better], new_scores[better], new_steps[better]
            reach[active] *= np.where(better, 1.5, 0.35)
        poses = poses[np.argsort(-self._evidence(scores), kind="stable")[:100]]
        flat = poses.reshape(-1, 16)
        repeats = np.tril(np.linalg.norm(flat[:, None] - flat, axis=2) < self.spacing / 2, -1).any(axis=1)
        return poses[~repeats] @ np.linalg.inv(self.frame)

    def score(self, pose: Array) -> float:
        """The figure by which poses are ranked."""
        return float(self._evidence(self._assess((pose @ self.frame)[None], AFFINE)[0])[0])

    def _evidence(self, scores: Array) -> Array:
        """A good match of a small overlap is weak evidence."""
        return scores[:, 0] * scores[:, 1] ** (1 if self.bins else 0.5)

    def resized(self, poses: Array, factors: Array) -> Array:
        """Poses scaled about the middle of the source."""
        scales = np.eye(4) * np.where([1, 1, 1, 0], factors[:, None, None], 1)
        return poses @ self.frame @ scales @ np.linalg.inv(self.frame)

    def scattered(self, poses: Array, freedom: int) -> Array:
        """Each pose, and seven more around it."""
        spread = np.array([10, 10, 10, 12, 12, 12, 4])[:freedom]
        steps = np.random.default_rng(0).normal(size=(8 * len(poses), freedom)) * spread
        steps[::8] = 0
        return self._move(np.repeat(poses @ self.frame, 8, axis=0), steps, freedom) @ np.linalg.inv(
            self.frame
        )

    def _assess(self, poses: Array, freedom: int) -> tuple[Array, Array]:
        """The metric and overlap of each pose, and its Gauss-Newton step."""
        count = len(poses)
        scores, normals = np.empty((count, 2)), np.empty((count, 12, 13))
        matrices = np.array((self.to_voxels @ poses)[:, :3], np.float32)
        run_slabs(evaluate, count, *self.arguments, matrices, self.bins, scores, normals, slabs=4)
        changes = np.eye(12).reshape(1, 12, 3, 4)
        if freedom != AFFINE:
            changes = np.zeros((count, freedom, 3, 4))
            changes[:, :3, :, :3] = GENERATORS @ poses[:, None, :3, :3] / self.frame[0, 0]
            changes[:, 3:6, :, 3] = np.eye(3)
            changes[:, 6:, :, :3] = poses[:, None, :3, :3] / self.frame[0, 0]
        basis = (self.to_voxels[:3, :3] @ changes).reshape(len(changes), -1, 12)
        hessians = basis @ normals[:, :, :12] @ basis.transpose(0, 2, 1)
        damping = 1e-3 * np.trace(hessians, axis1=1, axis2=2) / basis.shape[1] + 1e-12
        hessians += damping[:, None, None] * np.eye(basis.shape[1])
        return scores, np.linalg.solve(hessians, basis @ normals[:, :, 12:])[..., 0]

    def _move(self, poses: Array, steps: Array, freedom: int) -> Array:
        moved = poses.copy()
        if freedom != AFFINE:
            moved[:, :3, :3] = rotations(steps[:, :3] / self.frame[0, 0]) @ poses[:, :3, :3]
            moved[:, :3, 3] += steps[:, 3:6]
            moved[:, :3, :3] *= np.exp(steps[:, 6:].sum(axis=1) / self.frame[0, 0])[:, None, None]
        else:
            moved[:, :3] += steps.reshape(-1, 3, 4)
        return moved

    def _plausible(self, trials: Array, poses: Array) -> Array:
        """Whether each trial stretches no more than heads differ, or than its pose already did."""
        stretches = np.linalg.svd(np.array([trials, poses])[..., :3, :3] / self.frame[0, 0], compute_uv=False)
        after, before = np.abs(np.log(stretches)).max(axis=2)
        return after <= np.maximum(np.log(_LARGEST_STRETCH), before + 1e-9)
