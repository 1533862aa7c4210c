"""The demons iteration at one resolution: find forces, smooth them, update the field, smooth it."""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from .._threads import run_slabs
from ..filters import gaussian
from ..volume import Array, Grid, Volume
from ._field import compose, multiply, smooth, unfold
from ._forces import forces, moments, row_spans
from ._interpolation import warp_doubled

P = dict(window=1.3, fluid=(.7,1,1.3), elastic=(.35,.45,.55), step=.75, its=(15, 25, 30), eps=0.02, share=0.8, damp=0.02, mom=0.7, pow=.5, top=4)


def p(name, spacing):
    v = P[name]
    return float(np.interp(np.log2(spacing), range(len(v)), v)) if isinstance(v, tuple) else v


@dataclass(frozen=True)
class Level:
    """The images at one resolution. ``fixed`` has 2 x 2 x 2 voxels, and ``weights`` one, per node."""

    nodes: Grid
    fixed: Array
    moving: Volume
    weights: Array

    @property
    def spacing(self) -> float:
        """The fixed image's voxel size, in mm."""
        return float(self.nodes.spacing[0] / 2)


def run_demons(level: Level, affine: Array, field: Array, method: str, stiffness: float) -> Array:
    """Improve a field (3, i, j, k), which is in units of the nodes' spacing."""
    to_moving = np.linalg.inv(level.moving.affine) @ affine @ level.nodes.affine
    # Gradients need the warped image a little beyond the weights.
    spans = row_spans(gaussian(level.weights > 0, 0.5) > 0.05) + np.array([-1, 1])
    warped = np.zeros_like(level.fixed)
    steps = _CorrelationSteps(level, stiffness) if method == "local-correlation" else _IntensitySteps(level, method)
    for _ in range(round(p("its", level.spacing))):
        run_slabs(warp_doubled, len(spans), level.moving.data, multiply(to_moving, field, to_moving), spans, warped)
        step = steps.next(warped)
        field = field + step if method in ("thirion", "symmetric") else compose(field, step)
        field = smooth(field, stiffness * steps.field_sigma)
    return unfold(field)


class _CorrelationSteps:
    """Demons on locally standardised images, whose squared difference is 2 - 2 x local correlation.

    The force's numerator and denominator are smoothed apart, as in Lucas and Kanade (1981), so
    that a clear edge outweighs the noise around it.
    """

    def __init__(self, level: Level, stiffness: float) -> None:
        self.level, self.spans = level, row_spans(level.weights > 0)
        self.field_sigma = p("elastic", level.spacing)
        self.force_sigma = stiffness * p("fluid", level.spacing)
        self.sums, self.model, self.velocity, self.forces = (
            np.zeros((channels, *level.nodes.shape), np.float32) for channels in (2, 3, 3, 4)
        )
        self.per_weight = 1 / (gaussian(level.weights, p("window", level.spacing)) + float32(1e-6))
        self.root_weight = np.sqrt(level.weights)
        mean, self.model[0] = self._mean_and_gain(level.fixed)
        self.fixed_offset = mean * self.model[0]

    def _mean_and_gain(self, image: Array) -> tuple[Array, Array]:
        run_slabs(moments, len(self.spans), image, self.level.weights, self.spans, self.sums)
        mean, square = (gaussian(part, p("window", self.level.spacing)) * self.per_weight for part in self.sums)
        return mean, self.root_weight / np.sqrt(np.abs(square - mean * mean) + float32(p("eps", self.level.spacing) ** 2))

    def next(self, warped: Array) -> Array:
        s = self.level.spacing
        mean, self.model[1] = self._mean_and_gain(warped)
        self.model[2] = self.fixed_offset - mean * self.model[1]
        run_slabs(forces, len(self.spans), self.level.fixed, warped, self.model, self.spans, p("share", s), False, self.forces)
        scale = float32(p("step", s)) / (gaussian(self.forces[3], self.force_sigma) + float32(p("damp", s)))
        self.velocity *= float32(p("mom", s))
        for velocity, force in zip(self.velocity, self.forces, strict=False):
            velocity += scale * gaussian(force, self.force_sigma)
        return self.velocity


class _IntensitySteps:
    """The published forces, which take the two images to have the same intensities."""

    field_sigma = 0.5

    # The moving image's share in the gradient of each force that is added up.
    _SHARES = {"thirion": (0.0,), "symmetric": (0.0, 1.0), "diffeomorphic": (0.5,)}  # noqa: RUF012

    def __init__(self, level: Level, method: str) -> None:
        self.level, self.spans, self.shares = level, row_spans(level.weights > 0), self._SHARES[method]
        self.model, self.forces = (np.zeros((channels, *level.nodes.shape), np.float32) for channels in (3, 4))
        self.model[:2] = 1

    def next(self, warped: Array) -> Array:
        step = np.zeros_like(self.model)
        for share in self.shares:
            run_slabs(forces, len(self.spans), self.level.fixed, warped, self.model, self.spans, share, True, self.forces)
            step += self.forces[:3]
        return step * self.level.weights
