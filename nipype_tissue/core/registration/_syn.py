"""dipy's symmetric normalisation (Avants et al. 2008) as a second back end."""

from dataclasses import replace

import numpy as np
from dipy.align.imwarp import SymmetricDiffeomorphicRegistration
from dipy.align.metrics import CCMetric

from ...errors import InputError
from ..volume import Array, Volume
from .field import compose, multiply
from .resampling import resample
from .transform import Transform

_ITERATIONS = (40, 20, 5)
_RADIUS = 3


def run_syn(
    fixed: Volume, moving: Volume, weights: Array, start: Transform, levels: int, stiffness: float
) -> Transform:
    """Go on from ``start``. dipy takes no weights, so both images are faded by them instead."""
    side = min(fixed.grid.shape)
    if side <= 2 * _RADIUS:
        raise InputError(f"SyN needs {2 * _RADIUS + 1} voxels along each axis; choose a finer resolution")
    levels = min(levels, len(_ITERATIONS), int(np.log2(side / (2 * _RADIUS + 1))) + 1)
    metric = CCMetric(3, sigma_diff=2.0 * stiffness, radius=_RADIUS)
    solver = SymmetricDiffeomorphicRegistration(metric, level_iters=list(_ITERATIONS[:levels]))
    solver.verbosity = 0
    # Given one grid and no affines, dipy's field is in voxels.
    mapping = solver.optimize(fixed.data * weights, resample(moving, fixed.grid, start).data * weights)
    field = np.array(np.moveaxis(mapping.get_forward_field(), -1, 0), np.float32, order="C")
    if start.field is not None:
        before = resample(start.field, fixed.grid, extend=True).data
        field = compose(multiply(np.linalg.inv(fixed.affine), before), field)
    return replace(start, field=fixed.with_data(multiply(fixed.affine, field)))
