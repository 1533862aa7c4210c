"""Read what is shipped for the fine warp and the regions, all in the template's space."""

import numpy as np

from ...core.morphometry.regions import StructureAtlas
from ...core.numerics.threads import side_by_side
from ...core.volume import Volume
from ...data import PARCELS
from ..images.scans import read_map
from .head import read_structures
from .template import read_template_map

TISSUE_STEPS = 50
"""The stored value of pure WM."""


def read_template_tissues() -> Volume:
    """The template's brain at 1 mm, with WM at 1, GM at one half, and all else at 0."""
    steps = read_template_map("1mm_tissues")
    return steps.with_data(steps.data / np.float32(TISSUE_STEPS))


def read_structure_atlas() -> StructureAtlas:
    """The priors of the brain's structures, and the Desikan-Killiany parcels."""
    structures, parcels = side_by_side(read_structures, lambda: read_map(PARCELS))
    return StructureAtlas(structures, Volume(parcels.data.astype(np.int16), parcels.affine))
