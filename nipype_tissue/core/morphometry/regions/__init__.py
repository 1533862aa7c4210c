"""Regions of the brain: FreeSurfer's, or those of any atlas in the template's space."""

from ._deep_grey import deep_grey_share
from ._names import LEFT_CORTEX, REGIONS
from ._totals import TOTALS
from .custom import Fit, atlas_fit, label_with_atlas
from .labelling import Regions, StructureAtlas, label_regions

__all__ = [
    "LEFT_CORTEX",
    "REGIONS",
    "TOTALS",
    "Fit",
    "Regions",
    "StructureAtlas",
    "atlas_fit",
    "deep_grey_share",
    "label_regions",
    "label_with_atlas",
]
