"""The lateral, third and fourth ventricles: the part of the CSF that is joined to the atlas's ventricles."""

import numpy as np

from .._filters import gaussian
from ..registration import resample
from ..stripping._sampling import to_working_size
from ..volume import Volume, bounding_box
from ._atlas import HeadAtlas
from ._classes import CEREBELLUM, CORTEX, OUTER_CSF, PLEXUS, VENTRICLES

_REACH = 10  # voxels of 2 mm around the atlas's ventricles
_SWEEPS = 12
_SWEEP_SIGMA = 0.7


def ventricle_volume(csf: Volume, atlas: HeadAtlas) -> float:
    """In mL, from the fraction of CSF.

    The atlas's ventricles and its cisterns and sulci both claim CSF. The claims spread through the CSF and
    not across tissue, so the walls are the image's however large the ventricles are, and the atlas decides
    only where they open into a cistern.
    """
    fluid = to_working_size(csf)
    maps = atlas.classes.data
    inner = maps[[VENTRICLES, PLEXUS]].sum(axis=0, dtype=np.float32)
    outer = maps[[OUTER_CSF, CORTEX, CEREBELLUM]].sum(axis=0, dtype=np.float32)
    priors = resample(atlas.classes.with_data(np.stack([inner, outer]) / 255), fluid.grid, atlas.transform)
    if not (likely := priors.data[0] > 0.2).any():
        return 0.0
    box = bounding_box(likely, _REACH)
    fluid = fluid.crop(box)
    passable = np.square(fluid.data) + np.float32(1e-3)
    claims = []
    for prior in priors.crop(box).data:
        claim = source = passable * prior
        for _ in range(_SWEEPS):
            claim = source + passable * gaussian(claim, _SWEEP_SIGMA)
        claims.append(claim)
    won = claims[0] > claims[1]
    return float(fluid.data[won].sum(dtype=np.float64)) * fluid.grid.voxel_ml
