"""The demons iteration at one resolution: find forces, update the field with them, smooth it.

An iteration is a few passes, each of which does all that it can on one slab of nodes while that is
in the cache. A new pass starts only where a slab needs its neighbours' results.
"""

from dataclasses import dataclass

import numpy as np
from numpy import float32

from ..numerics.filters import PlaneSmoother, gaussian
from ..numerics.threads import run_slabs
from ..volume import Array, Grid, Volume
from ._forces import accelerate, forces, moments, row_spans, standardising_model
from ._interpolation import LINEAR, interpolate_planes, warp_doubled
from .field import IDENTITY, multiply_planes, unfold

# Settings for voxels of 1, 2 and 4 mm, interpolated between. Sigmas are in nodes, so coarse levels
# are far stiffer in millimetres.
_SCHEDULE = {"iterations": (12, 25, 30), "field_sigma": (0.35, 0.45, 0.55), "force_sigma": (0.7, 1.0, 1.3)}

_WINDOW_SIGMA = 1.3
_MOVING_SHARE = 0.8

# The published methods do not smooth their forces, so their field is smoothed more.
_PUBLISHED_FIELD_SIGMA = 0.5
_SLABS = 8

# The moving image's share in the gradient of each of the forces that a published method adds up.
_SHARES = {"thirion": (0.0,), "symmetric": (0.0, 1.0), "diffeomorphic": (0.5,)}


@dataclass(frozen=True)
class Level:
    """The images at one resolution. ``fixed`` has 2 x 2 x 2 voxels, and ``weights`` one, per node."""

    nodes: Grid
    fixed: Array
    moving: Volume
    weights: Array

    def setting(self, name: str) -> float:
        """The schedule's value at this level."""
        return float(np.interp(np.log2(self.nodes.spacing[0] / 2), (0, 1, 2), _SCHEDULE[name]))

    def zeros(self, channels: int) -> Array:
        """A stack on the nodes."""
        return np.zeros((channels, *self.nodes.shape), np.float32)


def run_demons(level: Level, affine: Array, field: Array, method: str, stiffness: float) -> Array:
    """Improve a field (3, i, j, k), which is in units of the nodes' spacing."""
    to_moving = np.array((np.linalg.inv(level.moving.affine) @ affine @ level.nodes.affine)[:3], np.float32)
    # Gradients need the warped image a little beyond the weights.
    spans = row_spans(gaussian(level.weights > 0, 0.5) > 0.05) + np.array([-1, 1])
    warped, positions, updated = np.zeros_like(level.fixed), level.zeros(3), field.copy()
    steps: _CorrelationSteps | _IntensitySteps
    if method in _SHARES:
        steps, sigma = _IntensitySteps(level, warped, method), _PUBLISHED_FIELD_SIGMA
    else:
        steps, sigma = _CorrelationSteps(level, warped, stiffness), level.setting("field_sigma")
    smooth = PlaneSmoother(stiffness * sigma)

    def regularise(start: int, stop: int) -> None:
        smooth(start, stop, updated, field)
        multiply_planes(start, stop, to_moving, field, to_moving, positions)

    def warp(start: int, stop: int) -> None:
        warp_doubled(start, stop, level.moving.data, positions, spans, warped)
        steps.measure(start, stop)

    def update(start: int, stop: int) -> None:
        step, planes = steps.step(start, stop), np.s_[:, start:stop]
        if method in ("thirion", "symmetric"):
            updated[planes] = field[planes]
        else:
            # Vercauteren et al. (2009): compose with exp(step), which is 1 + step for steps this small.
            interpolate_planes(start, stop, field, IDENTITY, step, LINEAR, True, updated)
        updated[planes] += step[planes]

    run_slabs(regularise, len(spans), slabs=_SLABS)
    for _ in range(round(level.setting("iterations"))):
        for stage in (warp, steps.push, update, regularise):
            run_slabs(stage, len(spans), slabs=_SLABS)
    return unfold(field)


class _CorrelationSteps:
    """Demons on locally standardised images, whose squared difference is 2 - 2 x local correlation.

    The force's numerator and denominator are smoothed apart, as in Lucas and Kanade (1981), so
    that a clear edge outweighs the noise around it. Momentum carries the steps across flat regions.
    """

    def __init__(self, level: Level, warped: Array, stiffness: float) -> None:
        self.level, self.warped, self.spans = level, warped, row_spans(level.weights > 0)
        self.window, self.spread = (
            PlaneSmoother(_WINDOW_SIGMA),
            PlaneSmoother(stiffness * level.setting("force_sigma")),
        )
        self.sums, self.means, self.model, self.velocity = map(level.zeros, (2, 2, 3, 3))
        self.forces, self.spread_forces = level.zeros(4), level.zeros(4)
        nearby = gaussian(level.weights, _WINDOW_SIGMA) + float32(1e-6)
        self.weights, self.fixed_offset = np.stack([1 / nearby, np.sqrt(level.weights)]), level.zeros(1)[0]
        run_slabs(moments, len(self.spans), level.fixed, level.weights, self.spans, self.sums)
        run_slabs(self._standardise, len(self.spans), slabs=_SLABS)
        self.model[0], self.fixed_offset = self.model[1], -self.model[2]

    def _standardise(self, start: int, stop: int) -> None:
        self.window(start, stop, self.sums, self.means)
        standardising_model(start, stop, self.means, self.weights, self.fixed_offset, self.model)

    def measure(self, start: int, stop: int) -> None:
        moments(start, stop, self.warped, self.level.weights, self.spans, self.sums)

    def push(self, start: int, stop: int) -> None:
        self._standardise(start, stop)
        forces(
            start,
            stop,
            self.level.fixed,
            self.warped,
            self.model,
            self.spans,
            _MOVING_SHARE,
            False,
            self.forces,
        )

    def step(self, start: int, stop: int) -> Array:
        self.spread(start, stop, self.forces, self.spread_forces)
        accelerate(start, stop, self.spread_forces, self.velocity)
        return self.velocity


class _IntensitySteps:
    """The published forces, which take the two images to have the same intensities."""

    def __init__(self, level: Level, warped: Array, method: str) -> None:
        self.level, self.warped, self.spans = level, warped, row_spans(level.weights > 0)
        self.shares = _SHARES[method]
        self.model, self.total, self.forces = map(level.zeros, (3, 3, 4))
        self.model[:2] = 1

    def measure(self, start: int, stop: int) -> None:
        """These forces need no local statistics."""

    def push(self, start: int, stop: int) -> None:
        self.total[:, start:stop] = 0
        for share in self.shares:
            forces(
                start, stop, self.level.fixed, self.warped, self.model, self.spans, share, True, self.forces
            )
            self.total[:, start:stop] += self.forces[:3, start:stop] * self.level.weights[start:stop]

    def step(self, start: int, stop: int) -> Array:
        return self.total
