"""Bring two visits together: the brain's affine, the skull's scale, and then the warp."""

from collections.abc import Sequence

import numpy as np

from ..numerics.filters import gaussian
from ..numerics.morphology import erode
from ..numerics.threads import side_by_side
from ..volume import Array, Grid, Volume
from ._affine import fit_affine
from ._halfway import Halfway
from ._scans import Scans, skull_shell
from ._sites import Sites
from ._warp import fit_shift

_SMOOTH_MM = 1.1
_AFFINE_MM = 2.5
_FEWEST_SITES = 4000


def meet(
    start: Halfway, scans: Scans, brains: list[Volume], lesions: Sequence[Volume], grid: Grid
) -> tuple[Halfway, float | None]:
    """The halfway space with its shift on ``grid``, and the later skull's volume over the earlier one's.

    That is None unless both show a skull.
    """
    smooth, smoother = scans.smoothed(start, lesions, _SMOOTH_MM, 2 * _SMOOTH_MM)
    wide = start.grid_around(brains, _AFFINE_MM, 20)
    brain, seen = Volume(start.carry_mean(brains, wide), wide.affine), _seen_by_both(start, scans, wide)
    halfway = fit_affine(start, smooth, Sites.of((brain.data > 0.5) & seen, wide))

    def skull() -> float | None:
        shell = Sites.of(skull_shell(brain) & seen, wide)
        enough = all(scans.skulls) and len(shell.indices) >= _FEWEST_SITES
        return fit_affine(halfway, smooth, shell).growth if enough else None

    def warp() -> Halfway:
        # The skull does not count, so the brain may slide along it.
        weights = np.minimum(4 * gaussian(halfway.carry_mean(brains, grid), 0.6), 1)
        weights *= _seen_by_both(halfway, scans, grid) & (weights > 0.1)
        # Nor do lesions.
        for visit, lesion in enumerate(lesions):
            weights *= np.maximum(1 - 4 * gaussian(halfway.carry(visit, lesion, grid), 0.6), 0.002)
        fine = Volume(weights, grid.affine)
        return fit_shift(fit_shift(halfway, smoother, fine.crop(np.s_[::2, ::2, ::2])), smooth, fine)

    return side_by_side(warp, skull)


def _seen_by_both(halfway: Halfway, scans: Scans, grid: Grid) -> Array:
    return erode(halfway.carry_mean(scans.seen, grid) > 0.95, 1, np.ones(3))
