"""The part of the GM through which tracts pass, as against that in which they end."""

import numpy as np

from ...numerics.morphology import dilate
from ...volume import Array
from ._totals import NUCLEI, named
from .labelling import Regions

_DEEP = NUCLEI | named("VentralDC") | {16}  # with the brainstem
_CORTICAL = named("Hippocampus", "Amygdala", "Cerebellum-Cortex")  # as MRtrix counts them
_REACH_MM = 3.0  # A voxel at a nucleus's border holds some of its GM, and has another label.


def deep_grey_share(grey: Array, regions: Regions) -> Array:
    """The share of each voxel that is GM of the nuclei and the brainstem, from FreeSurfer's regions."""
    labels = regions.labels
    near = dilate(np.isin(labels.data, list(_DEEP)), _REACH_MM, labels.spacing)
    near &= ~np.isin(labels.data, list(_CORTICAL))
    return np.maximum(grey - (0 if regions.cortex is None else regions.cortex), 0) * near
