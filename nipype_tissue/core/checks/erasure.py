"""Brain that was erased from a whole head, as a defacing may do along any plane."""

import numpy as np

from ..head.classes import Matter, Part
from ..head.prior import HeadPrior
from ..numerics.morphology import dilate, erode
from ..numerics.separable import mean_on
from ..volume import Volume

_THINNEST_MM = 4.0  # half the thickness of what was erased; bone and CSF can be zero too, but are thinner
_NEAR_MM = 4.1  # the network paints a thin cortex over any cut


def bare_white_matter(image: Volume, prior: HeadPrior) -> float:
    """The square centimetres of cerebral WM that are nearer to a blank region than the cortex allows."""
    grid = prior.parts.grid
    blank = mean_on(image.with_data((image.data == 0).view(np.uint8)), grid) > 0.5
    if not (cores := erode(blank, _THINNEST_MM, grid.spacing)).any():
        return 0.0
    blank &= dilate(cores, _THINNEST_MM + grid.spacing[0], grid.spacing)
    white = prior.share(grid, Matter.WM) * prior.part_share(grid, Part.CEREBRAL_WHITE) > 0.6
    touching = white & dilate(blank, _NEAR_MM, grid.spacing)
    return float(np.count_nonzero(touching) * grid.spacing[0] ** 2 / 100)
