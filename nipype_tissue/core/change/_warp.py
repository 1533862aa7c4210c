"""A symmetric warp on a coarse grid: both visits move, by opposite shifts, until they meet.

It need only bring each border to within a fraction of a voxel. The rest is read from the intensities.
"""

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import dilate
from ..registration import resample
from ..volume import Volume
from ._halfway import Halfway
from ._regression import contrast_terms, robust_fit
from ._sites import Detail, Sites

_ROUNDS, _REFRESH = 10, 5
_FORCE_SIGMA, _FIELD_SIGMA = 1.1, 0.45  # voxels
_DAMPING, _PULL = np.float32(0.025**2), np.float32(3e-5)
_RATE, _MOMENTUM = 0.7, 0.6


def fit_shift(halfway: Halfway, images: list[Volume], weights: Volume) -> Halfway:
    """Improve the shift on the halfway grid of ``weights``, from images that are smooth enough for it."""
    grid, size = weights.grid, np.float32(weights.spacing[0])
    sites = Sites.of(dilate(weights.data > 0, 1, np.ones(3)), grid)
    points, counted = sites.points(), sites.take(weights.data)
    # In voxels along the grid's axes, which are the world's reversed.
    field = np.zeros((3, *grid.shape), np.float32)
    if halfway.shift:
        field[:] = resample(halfway.shift, grid, extend=True).data[::-1] / size
    velocity = np.zeros_like(field)
    for number in range(_ROUNDS):
        before, after = halfway.sample(images, points, size * sites.take(field)[::-1])
        if number % _REFRESH == 0:
            mean = (before + after) / 2
            detail = Detail(sites, mean, counted)
            terms = np.array([detail(term) for term in contrast_terms(mean)])
            contrast = robust_fit(terms, detail(after - before), counted) @ terms
            slopes = np.array(
                [detail(forth - back) / 2 for back, forth in sites.neighbours(sites.paint(mean))]
            )
            steepness = np.square(slopes).sum(axis=0)
        difference = detail(after - before) - contrast
        # As in the demons (Thirion 1998), a difference that no small shift explains pushes little.
        rate = _RATE / (sites.spread(counted * (steepness + difference**2), _FORCE_SIGMA) + _DAMPING)
        push = counted * difference / 2
        for axis, slope in enumerate(slopes):
            velocity[axis] *= _MOMENTUM
            velocity[axis] -= rate * (sites.spread(push * slope, _FORCE_SIGMA) + _PULL * field[axis])
            gaussian(field[axis] + velocity[axis], _FIELD_SIGMA, out=field[axis])
    return Halfway(halfway.affines, weights.with_data(np.ascontiguousarray(size * field[::-1])))
